/** The command `run`. */
import { Guard } from "../../guard/guard.ts";
import type { GuardTotal } from "../../guard/guard_types.ts";
import { watch } from "../../guard/watch.ts";
import { WrappedProgram } from "../../guard/wrapped_program.ts";
import { toPublicError } from "../../input/error.ts";
import { ProcessTree } from "../../process/process_tree.ts";
import { hasCode } from "../../sys/errno.ts";
import { libc } from "../../sys/libc.ts";
import { useMainThreadToo } from "../../workers/pool.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import { allPathsOf, walkOptionsOf } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { unknownFilesNote } from "../output/notes.ts";
import { formatCount, formatPages } from "../output/sizes.ts";
import { exit } from "../signals.ts";
import { skippedLinksNote } from "./walk_notices.ts";

/** The statuses that shells use. */
const EXIT_CANNOT_RUN = 126;
const EXIT_NOT_FOUND = 127;

function startProgram(argv: string[], diagnostics: Diagnostics): WrappedProgram {
  try {
    return new WrappedProgram(argv, (signal) => exit(1, signal));
  } catch (error) {
    diagnostics.fail(toPublicError(error, "run", { path: argv[0] }));
    return exit(hasCode(error, "ENOENT") ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
  }
}

function report(total: GuardTotal, input: Input, diagnostics: Diagnostics): void {
  const { droppedPages, stayedPages, unknownFiles, sharedFiles, skippedLinks } = total;
  const dropped = `dropped ${formatPages(droppedPages, input)} that was not cached before`;
  const stayed = `, but ${formatPages(stayedPages, input)} stayed: it is in use, or memory-backed`;
  diagnostics.notice(stayedPages > 0 ? dropped + stayed : dropped);
  if (sharedFiles > 0) {
    const files = formatCount(sharedFiles, "file");
    diagnostics.notice(`left pages in ${files} that another process had open or mapped`);
  }
  if (unknownFiles > 0) {
    diagnostics.notice(`${unknownFilesNote(unknownFiles)} They were left alone.`);
  }
  if (total.unrecordedFiles > 0) {
    const files = formatCount(total.unrecordedFiles, "file");
    diagnostics.notice(`left ${files} alone that could not be recorded at the start`);
  }
  if (skippedLinks > 0) diagnostics.notice(skippedLinksNote(skippedLinks));
}

/** The exit status is the program's, whatever else has failed. */
export async function runCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  if (!input.program?.length) throw new UsageError("a COMMAND is needed, after --");
  const options = walkOptionsOf(input, diagnostics.fail);
  const refusal = libc().runtime.spawnRefusal?.();
  if (refusal) throw refusal;
  useMainThreadToo();
  const guard = new Guard(await allPathsOf(input), options);
  await guard.begin();

  const program = startProgram(input.program, diagnostics);
  const aborter = new AbortController();
  const watching = watch(guard, new ProcessTree(program.pid), aborter.signal)
    .catch((error) => diagnostics.fail(new Error(`The guard stopped early: ${error}`)));
  const { status, signal } = await program.ended;
  aborter.abort();
  await watching;
  await guard.end().catch(diagnostics.fail);
  report(guard.total, input, diagnostics);
  exit(status, signal);
}
