/** The command `snapshot`. */
import { resolveLinks } from "../../core/replace/resolve_links.ts";
import { runSave } from "../../snapshot/save_snapshot.ts";
import { removeOwnTemporaries } from "../../streams/temporary_names.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import { useMainThreadToo } from "../../workers/pool.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import { pathsOf, walkOptionsOf } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { jsonLines } from "../output/json.ts";
import { unknownFilesNote } from "../output/notes.ts";
import { clearProgressBar, type OnProgress, withProgressBar } from "../output/progress_bar.ts";
import { formatCount, formatPages } from "../output/sizes.ts";
import { isTerminal, printLines, showPath, widthOf, wrap } from "../output/terminal.ts";
import { abortOnSignal, stopCatchingSignals } from "../signals.ts";
import { noticeSkipped } from "./walk_notices.ts";

const STDOUT = 1;

/** Returns the path to save to, or undefined for standard output under any of its names. */
function outputPathOf({ output = "-" }: Input): string | undefined {
  if (output === "-") return undefined;
  const target = ignoreErrors(() => resolveLinks(LIBC_FILE_SYSTEM, output).target);
  return target === STDOUT ? undefined : output;
}

/** Standard output gets the snapshot, or with `-o` the report. */
export async function snapshotCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  const options = walkOptionsOf(input, diagnostics.fail);
  const path = outputPathOf(input);
  if (input.json && !path) throw new UsageError("--json is for the report, so it needs -o FILE");

  // With a temporary file to remove, the main thread stays free to serve a signal.
  let signal: AbortSignal | undefined;
  if (path) {
    signal = abortOnSignal(() => {
      clearProgressBar();
      removeOwnTemporaries(path);
    });
  } else {
    useMainThreadToo();
  }
  const save = (onProgress?: OnProgress): ReturnType<typeof runSave> =>
    runSave(pathsOf(input), path ?? STDOUT, { ...options, signal, onProgress }, input.strict);
  const showsBar = !input.quiet && (path !== undefined || !isTerminal(STDOUT));
  const { total, skippedLinks, isSaved } = await withProgressBar(showsBar, save);
  stopCatchingSignals();

  noticeSkipped(input, diagnostics, total.files, skippedLinks);
  if (total.unknown > 0) diagnostics.notice(unknownFilesNote(total.unknown));
  if (input.strict && !isSaved) {
    const cause = total.files === 0 ? "no file was found" : "a path failed";
    diagnostics.failStrictly(`the snapshot was not saved, as ${cause}`);
  }
  if (input.json) {
    printLines(jsonLines({ total }, diagnostics.errors));
  } else if (path && isSaved && !input.quiet) {
    const amount = `${formatPages(total.cached, input)} as cached`;
    const summary = `Recorded ${amount}, of ${formatCount(total.files, "file")}, in ${
      showPath(path)
    }`;
    printLines([wrap(summary, widthOf(STDOUT))]);
  }
}
