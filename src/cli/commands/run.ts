/** The command `run`. */
import { Guard } from "../../guard/guard.ts";
import type { GuardTotal } from "../../guard/guard_types.ts";
import { watch } from "../../guard/watch.ts";
import { WrappedProgram } from "../../guard/wrapped_program.ts";
import { toPublicError } from "../../input/error.ts";
import { ProcessTree } from "../../process/process_tree.ts";
import { hasCode } from "../../sys/errno.ts";
import { libc } from "../../sys/ffi/libc.ts";
import { useMainThreadToo } from "../../workers/pool.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import { allPathsOf, walkOptionsOf } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { collectGarbageAsMemoryGrows } from "../garbage.ts";
import { unknownFilesNote } from "../output/notes.ts";
import { formatCount, formatPages } from "../output/sizes.ts";
import { exit } from "../signals.ts";

/** For `--strict`. Few programs use it, so it is not taken for theirs. */
const EXIT_FELL_SHORT = 125;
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

/** Returns a sentence for each way in which the cache may not be as it was. */
function shortfallNotes(total: GuardTotal, input: Input): string[] {
  const { stayedPages, lostPages, sharedFiles, unknownFiles, unrecordedFiles } = total;
  const notes: string[] = [];
  if (stayedPages > 0) {
    notes.push(`${formatPages(stayedPages, input)} stayed: it is in use, or memory-backed`);
  }
  if (lostPages > 0) {
    const lost = formatPages(lostPages, input);
    notes.push(`${lost} that was cached before has gone, and could not be loaded again`);
  }
  if (sharedFiles > 0) {
    const files = formatCount(sharedFiles, "file");
    notes.push(
      `left pages in ${files} that another process had open or mapped. Use --drop-shared to drop them too.`,
    );
  }
  if (unknownFiles > 0) {
    notes.push(
      `${
        unknownFilesNote(unknownFiles)
      } They were left alone. Run as their owner, or with CAP_FOWNER.`,
    );
  }
  if (unrecordedFiles > 0) {
    notes.push(
      `left ${formatCount(unrecordedFiles, "file")} alone that could not be recorded at the start`,
    );
  }
  return notes;
}

function prefetchNote({ prefetchedPages = 0, unreadPages = 0 }: GuardTotal, input: Input): string {
  const loaded = `loaded ${formatPages(prefetchedPages, input)} ahead of the program`;
  if (unreadPages === 0) return loaded;
  return `${loaded}, of which at least ${formatPages(unreadPages, input)} was not read`;
}

function report(total: GuardTotal, input: Input, diagnostics: Diagnostics): void {
  diagnostics.notice(
    `dropped ${formatPages(total.droppedPages, input)} that was not cached before`,
  );
  if (total.reloadedPages > 0) {
    const reloaded = formatPages(total.reloadedPages, input);
    diagnostics.notice(`put back ${reloaded} that was cached before, and had been dropped`);
  }
  if (total.prefetchedPages !== undefined) diagnostics.notice(prefetchNote(total, input));
  for (const note of shortfallNotes(total, input)) {
    if (input.strict) diagnostics.failStrictly(note);
    else diagnostics.notice(note);
  }
}

/** The exit status is the program's, whatever else has failed. `--strict` changes only a 0. */
export async function runCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  if (!input.program?.length) throw new UsageError("a COMMAND is needed, after --");
  const options = walkOptionsOf(input, diagnostics.fail);
  const refusal = libc().runtime.spawnRefusal?.();
  if (refusal) throw refusal;
  useMainThreadToo();
  collectGarbageAsMemoryGrows();
  const guard = new Guard(await allPathsOf(input), {
    ...options,
    dropShared: input["drop-shared"],
    prefetch: input.prefetch,
  });
  await guard.begin();

  const program = startProgram(input.program, diagnostics);
  const aborter = new AbortController();
  const watching = watch(guard, new ProcessTree(program.pid, guard.hasRemoteFiles), aborter.signal)
    .catch((error) => diagnostics.fail(new Error(`The guard stopped early: ${error}`)));
  const { status, signal } = await program.ended;
  aborter.abort();
  await watching;
  await guard.end().catch(diagnostics.fail);
  report(guard.total, input, diagnostics);
  const fellShort = input.strict && status === 0 && diagnostics.hasFailed;
  exit(fellShort ? EXIT_FELL_SHORT : status, signal);
}
