/** The command `snapshot`. */
import { resolveLinks } from "../../core/replace/resolve_links.ts";
import { runSave } from "../../snapshot/save_snapshot.ts";
import { removeOwnTemporaries } from "../../streams/temporary_names.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import type { Paths, WalkOptions } from "../../tree/options.ts";
import { useMainThreadToo } from "../../workers/pool.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import { allPathsOf, pathsOf, walkOptionsOf } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { jsonLines } from "../output/json.ts";
import { unknownFilesNote } from "../output/notes.ts";
import { clearProgressBar, type OnProgress, withProgressBar } from "../output/progress_bar.ts";
import { formatCount, formatPages } from "../output/sizes.ts";
import { isTerminal, printLines, showPath, widthOf, wrap } from "../output/terminal.ts";
import { abortOnSignal, stopCatchingSignals } from "../signals.ts";
import { requireProgram } from "./program.ts";
import { record } from "./record.ts";
import { noticeSkipped } from "./walk_notices.ts";

const STDOUT = 1;

/** Returns the path to save to, or undefined for standard output under any of its names. */
function outputPathOf({ output = "-" }: Input): string | undefined {
  if (output === "-") return undefined;
  const target = ignoreErrors(() => resolveLinks(LIBC_FILE_SYSTEM, output).target);
  return target === STDOUT ? undefined : output;
}

/** Saves to a path, or else to standard output, and reports on that. */
async function saveAndReport(
  paths: Paths,
  path: string | undefined,
  options: WalkOptions,
  input: Input,
  diagnostics: Diagnostics,
): Promise<void> {
  const save = (onProgress?: OnProgress): ReturnType<typeof runSave> =>
    runSave(paths, path ?? STDOUT, { ...options, onProgress }, input.strict);
  const showsBar = !input.quiet && (path !== undefined || !isTerminal(STDOUT));
  const { total, skippedLinks, isSaved } = await withProgressBar(showsBar, save);
  if (options.signal) stopCatchingSignals();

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

/** Standard output gets the snapshot, or with `-o` the report. */
export async function snapshotCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  const options = walkOptionsOf(input, diagnostics.fail);
  const path = outputPathOf(input);
  if (input.json && !path) throw new UsageError("--json is for the report, so it needs -o FILE");
  if (input.for !== undefined && !input.record) throw new UsageError("--for needs --record");

  if (input.record) {
    if (!path) throw new UsageError("standard output is the program's, so --record needs -o FILE");
    const program = requireProgram(input, "--record");
    const paths = await allPathsOf(input);
    const save = (): Promise<void> => saveAndReport(paths, path, options, input, diagnostics);
    return await record({ paths, options, program, save }, input, diagnostics);
  }
  // With a temporary file to remove, the main thread stays free to serve a signal.
  if (path) {
    options.signal = abortOnSignal(() => {
      clearProgressBar();
      removeOwnTemporaries(path);
    });
  } else {
    useMainThreadToo();
  }
  await saveAndReport(pathsOf(input), path, options, input, diagnostics);
}
