/** `run` */
import { constants } from "node:os";
import process from "node:process";
import { lendThisThread } from "../../workers/pool.ts";
import { explain } from "../../input/error.ts";
import { Guard, type GuardTotal } from "../../guard/guard.ts";
import { hasCode } from "../../sys/errno.ts";
import { libc } from "../../sys/libc.ts";
import { pageSize } from "../../sys/pages.ts";
import { describeProcess, type Ending, kill, reap, spawn } from "../../sys/processes.ts";
import type { Fail } from "./command.ts";
import type { Input } from "../args/options.ts";
import { exit, onSignals } from "../signals.ts";
import { formatSize } from "../output/sizes.ts";
import { complain } from "../output/progress_bar.ts";
import { hiddenNote } from "../output/table.ts";
import { UsageError } from "../args/usage_error.ts";
import { listOf, walkOptionsOf } from "../args/walk_options.ts";

/** A signal that comes this many milliseconds after the program's end was not meant for it. */
const LATE = 100;

function start(words: string[]): number {
  try {
    return spawn(words);
  } catch (error) {
    complain((explain(error, "run", { path: words[0] }) as Error).message);
    return exit(hasCode(error, "ENOENT") ? 127 : 126);
  }
}

/** Starts the program, and passes signals on to it until it ends. */
function supervise(words: string[]): { pid: number; ended: Promise<Ending> } {
  let endedAt: number | undefined;
  let look = (): void => {};
  onSignals((signal) => {
    const isTyped = signal === constants.signals.SIGINT || signal === constants.signals.SIGQUIT;
    if (endedAt !== undefined) return void (performance.now() > endedAt + LATE && exit(1, signal));
    // A terminal sends those two to the program itself.
    if (!isTyped || !describeProcess("self")?.isForeground) kill(pid, signal);
  });
  process.on("SIGCHLD", () => look());
  const pid = start(words);
  const ended = new Promise<Ending>((resolve) => {
    const timer = setInterval(() => look(), 1000); // A listener alone does not keep the process.
    look = (): void => {
      const ending = endedAt === undefined && reap(pid);
      if (!ending) return;
      endedAt = performance.now();
      clearInterval(timer);
      resolve(ending);
    };
  });
  return { pid, ended };
}

function report({ dropped, stayed, unknown }: GuardTotal, input: Input): void {
  const size = (pages: number): string => (input.bytes ? String : formatSize)(pages * pageSize());
  const rest = stayed > 0 ? `, but ${size(stayed)} stayed: it is in use, or memory-backed` : "";
  complain(`dropped ${size(dropped)} that was not cached before${rest}`);
  if (unknown > 0) complain(`${hiddenNote(unknown)} They were left alone.`);
}

/** The exit status is the program's, whatever else failed. */
export async function runCommand(input: Input, fail: Fail): Promise<void> {
  if (!input.program?.length) throw new UsageError("a COMMAND is needed, after --");
  const options = walkOptionsOf(input, fail);
  const refusal = libc().runtime.spawnRefusal?.();
  if (refusal) throw refusal;
  lendThisThread();
  const guard = new Guard(await listOf(input), options);
  await guard.begin();

  const { pid, ended } = supervise(input.program);
  const stopper = new AbortController();
  const watching = guard.watch(pid, stopper.signal);
  const { status, signal } = await ended;
  stopper.abort();
  await watching;
  await guard.end().catch(fail);
  if (!input.quiet) report(guard.total, input);
  exit(status, signal);
}
