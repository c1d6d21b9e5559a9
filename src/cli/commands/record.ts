/** `snapshot --record`: takes a snapshot of what one program reads, and leaves what was cached before. */
import { constants } from "node:os";
import { ignore } from "../../async/abort.ts";
import { sleep } from "../../async/sleep.ts";
import { onSignals, TERMINATING_SIGNALS } from "../../process/signal_listeners.ts";
import { runRestore } from "../../snapshot/run_restore.ts";
import { runSave } from "../../snapshot/save_snapshot.ts";
import { check } from "../../sys/errno.ts";
import { seek } from "../../sys/files/open.ts";
import { openMemoryFile } from "../../sys/process/process_memory.ts";
import type { WalkOptions } from "../../tree/options.ts";
import type { TreeTotal } from "../../tree/results.ts";
import { runTree } from "../../tree/run_tree.ts";
import { WrappedProgram } from "../../guard/wrapped_program.ts";
import type { Input } from "../args/options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { formatPages } from "../output/sizes.ts";
import { exit } from "../signals.ts";
import { failToStart } from "./program.ts";

/** A timer cannot wait for longer, which is 24 days. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** How this process is to end, if the program has failed. */
interface Failure {
  readonly status: number;
  readonly signal?: number;
}

/** What is to be recorded. */
export interface Recording {
  readonly paths: string[];
  readonly options: WalkOptions;
  readonly program: string[];
  /** Saves the snapshot, and reports on it. */
  save(): Promise<void>;
}

/** What was cached before the recording. */
interface HotSet {
  /** It leaves out the files whose cache is hidden, as their pages could not be put back. */
  readonly paths: string[];
  loadAgain(): Promise<unknown>;
}

/** A path that fails here is reported by the snapshot itself. */
async function rememberHotSet({ paths, options }: Recording): Promise<HotSet> {
  const fd = check(openMemoryFile("pagecache-before"), "memfd_create");
  const hot: string[] = [];
  await runSave(paths, fd, {
    ...options,
    onError: ignore,
    onFile: ({ path, cached }) => cached && hot.push(path),
  });
  seek(fd, 0, "start");
  const loadAgain = async (): Promise<unknown> =>
    hot.length > 0 && await runRestore(fd, { onError: ignore });
  return { paths: hot, loadAgain };
}

async function evictFirst(
  { paths }: HotSet,
  input: Input,
  diagnostics: Diagnostics,
): Promise<void> {
  const { offset, length } = input;
  const { total } = await runTree("evict", paths, { offset, length, onError: ignore });
  const { after, reason } = total as TreeTotal<"evict">;
  if (after === 0) return;
  const stayed = formatPages(after, input);
  diagnostics.fallShort(
    `${stayed} could not be evicted first (${reason}), and is recorded whether or not the program reads it`,
  );
}

async function runAndSave(
  { program: argv, save }: Recording,
  input: Input,
  diagnostics: Diagnostics,
): Promise<Failure | undefined> {
  let program: WrappedProgram;
  try {
    program = new WrappedProgram(argv, ignore);
  } catch (error) {
    return { status: failToStart(error, argv, diagnostics) };
  }
  // As for `timeout`, a duration of 0 is none.
  const timeIsUp = input.for ? [sleep(Math.min(input.for, MAX_TIMER_MS)).then(ignore)] : [];
  const end = await Promise.race([program.ended, ...timeIsUp]);
  if (end && (end.status !== 0 || end.signal !== 0)) {
    diagnostics.fail(new Error("the program failed, so no snapshot was saved"));
    return end;
  }
  try {
    await save();
  } finally {
    program.terminate();
    await program.ended;
  }
  return undefined;
}

/** Evicts the paths, runs the program, and saves the snapshot. If the program fails, its status is ours. */
export async function record(
  recording: Recording,
  input: Input,
  diagnostics: Diagnostics,
): Promise<void> {
  const hotSet = await rememberHotSet(recording);
  // A signal must not end us while the hot pages are out of the cache. A running program is given it.
  let signal: number | undefined;
  onSignals(TERMINATING_SIGNALS, (name) => {
    signal = constants.signals[name];
  });
  let failure: Failure | undefined;
  try {
    await evictFirst(hotSet, input, diagnostics);
    failure = signal ? { status: 1, signal } : await runAndSave(recording, input, diagnostics);
  } finally {
    await hotSet.loadAgain();
  }
  if (failure) exit(failure.status, failure.signal);
}
