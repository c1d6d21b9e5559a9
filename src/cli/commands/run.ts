/** The command `run`. */
import type { GuardTotal } from "../../guard/guard_types.ts";
import { GuardedRun } from "../../guard/guarded_run.ts";
import { WrappedProgram } from "../../guard/wrapped_program.ts";
import { useMainThreadToo } from "../../workers/pool.ts";
import type { Input } from "../args/options.ts";
import { pathsOf, walkOptionsOf } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { unknownFilesNote } from "../output/notes.ts";
import { formatCount, formatPages } from "../output/sizes.ts";
import { exit } from "../signals.ts";
import { failToStart, requireProgram } from "./program.ts";

/** For `--strict`. Few programs use it, so it is not taken for theirs. */
const EXIT_FELL_SHORT = 125;

function startProgram(argv: string[], diagnostics: Diagnostics): WrappedProgram {
  try {
    return new WrappedProgram(argv, (signal) => exit(1, signal));
  } catch (error) {
    return exit(failToStart(error, argv, diagnostics));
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

function report(total: GuardTotal, run: GuardedRun, input: Input, diagnostics: Diagnostics): void {
  const reloaded = formatPages(total.reloadedPages, input);
  diagnostics.notice(
    `dropped ${formatPages(total.droppedPages, input)} that was not cached before`,
  );
  if (total.reloadedPages > 0) {
    diagnostics.notice(`put back ${reloaded} that was cached before, and had been dropped`);
  }
  if (total.prefetchedPages !== undefined) diagnostics.notice(prefetchNote(total, input));
  const notes = shortfallNotes(total, input);
  if (total.reloadedPages > 0 && run.hasMetOtherRun) {
    notes.push(
      `another run was guarding these paths, and may have loaded the ${reloaded} that was put back`,
    );
  }
  for (const note of notes) diagnostics.fallShort(note);
}

/** The exit status is the program's, whatever else has failed. `--strict` changes only a 0. */
export async function runCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  const argv = requireProgram(input, "--");
  const options = {
    ...walkOptionsOf(input, diagnostics.fail),
    dropShared: input["drop-shared"],
    prefetch: input.prefetch,
  };
  useMainThreadToo();
  const run = new GuardedRun((what) => {
    diagnostics.fallShort(`gave up ${what}, to leave the program enough memory`);
  });
  await run.begin(pathsOf(input), options);

  const program = startProgram(argv, diagnostics);
  run.watch(
    program.pid,
    (error) => diagnostics.fail(new Error(`The guard stopped early: ${error}`)),
  );
  const { status, signal } = await program.ended;
  const total = await run.end(diagnostics.fail);
  if (total) report(total, run, input, diagnostics);
  const fellShort = input.strict && status === 0 && diagnostics.hasFailed;
  exit(fellShort ? EXIT_FELL_SHORT : status, signal);
}
