/** `snapshot` and `restore`. */
import { locate } from "../../core/io/resolve_links.ts";
import { lendThisThread } from "../../workers/pool.ts";
import { explain } from "../../input/error.ts";
import { runRestore } from "../../snapshot/restore_snapshot.ts";
import { saveSnapshot } from "../../snapshot/save_snapshot.ts";
import { removeTemporaries } from "../../streams/temporary_names.ts";
import { attempt } from "../../sys/errno.ts";
import { LIBC_FILES } from "../../sys/file_system.ts";
import { pageSize } from "../../sys/pages.ts";
import type { Fail } from "./command.ts";
import { type Failure, json } from "../output/json.ts";
import type { Input } from "../args/options.ts";
import { catchSignals, releaseSignals } from "../signals.ts";
import { formatCount, formatSize } from "../output/sizes.ts";
import { clearBar, complain, withBar } from "../output/progress_bar.ts";
import { hiddenNote } from "../output/table.ts";
import { isTerminal, print, showPath, widthOf, wrap } from "../output/terminal.ts";
import { withReport } from "./tree.ts";
import { UsageError } from "../args/usage_error.ts";
import { onErrorOf, pathsOf, walkOptionsOf } from "../args/walk_options.ts";

/** Standard output has the snapshot, or else the report. */
export async function snapshotCommand(input: Input, fail: Fail): Promise<void> {
  const errors: Failure[] = [];
  const options = walkOptionsOf(input, fail, errors);
  const { output = "-" } = input;
  const to = output === "-" || attempt(() => locate(LIBC_FILES, output).ref) === 1
    ? undefined
    : output;
  if (input.json && !to) throw new UsageError("--json is for the report, so it needs -o FILE");
  if (!to) lendThisThread();
  const signal = !to ? undefined : catchSignals(() => {
    clearBar();
    removeTemporaries(to);
  });
  const total = await withBar(
    !input.quiet && (to !== undefined || !isTerminal(1)),
    (onProgress) => saveSnapshot(pathsOf(input), to ?? 1, { ...options, signal, onProgress }),
  );
  releaseSignals();
  if (input.json) return print(json(undefined, total, errors));
  if (input.quiet || (total.files === 0 && errors.length > 0)) return;
  if (total.unknown > 0) complain(hiddenNote(total.unknown));
  const size = (input.bytes ? String : formatSize)(total.cached * pageSize());
  const summary = `Recorded ${size} as cached, of ${formatCount(total.files, "file")}`;
  if (to) print([wrap(`${summary}, in ${showPath(to)}`, widthOf(1))]);
}

/** Reports as `prefetch` does. */
export async function restoreCommand(input: Input, fail: Fail): Promise<void> {
  const { operands: [name, ...others], exact, root, rate } = input;
  if (name === undefined || others.length > 0) {
    throw new UsageError("one snapshot FILE is needed, or - for standard input");
  }
  const errors: Failure[] = [];
  const options = { exact, root, rate, onError: onErrorOf(input, fail, errors) };
  await withReport(
    input,
    false,
    errors,
    (onProgress, listen) =>
      runRestore(name === "-" ? 0 : name, { ...options, onProgress, onFile: listen() }, listen)
        .catch((error) => {
          throw explain(
            error,
            "restore",
            name === "-" ? { name: "standard input" } : { path: name },
          );
        }),
  );
}
