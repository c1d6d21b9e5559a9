/** Works through batches of files, a few at once so that one is ready as the last is done. */
import { finishJob } from "../cache/run_job.ts";
import type { Order, Outcome } from "../core/pages/job.ts";
import { abandon, type Item, type Step } from "../core/pages/actions.ts";
import type { Pacer } from "../async/rate_limiter.ts";
import { perform } from "../workers/pool.ts";
import { LONGEST_PAUSE, pause } from "../async/abort.ts";
import { type FailureData, failureData, failureFrom, isError } from "../sys/errno.ts";

const LANES = 4;
/** So many small files are asked for before the first is waited for. Each takes a descriptor. */
const AHEAD = 24;

/** A file to work on. Only its `item` goes to a helper. */
export interface Task {
  readonly item: Item;
}

/** Once descriptors have run out, the lanes stop, and then one thing is done at a time. */
export interface Room {
  state: "ample" | "cramped" | "alone";
}

/** What to do to each file, and whom to tell. */
export interface Work<T extends Task> {
  readonly order: Order;
  readonly room?: Room;
  readonly signal?: AbortSignal;
  readonly pacer?: Pacer;
  onOutcome(task: T, outcome: Outcome): void;
  onFailure(task: T, error: Error): void;
  onAdvance?(bytes: number): void;
}

/** Whether a failure may be for want of descriptors that other lanes hold, which it then stops. */
export function cramps(room: Room, { errno }: FailureData): boolean {
  if (room.state === "alone" || !isError(-errno, "EMFILE", "ENFILE")) return false;
  room.state = "cramped";
  return true;
}

async function finish<T extends Task>(task: T, step: Step, work: Work<T>): Promise<void> {
  const { signal, pacer, onAdvance } = work;
  let reported = 0;
  const onProgress = ({ done }: { done: number }): void => {
    onAdvance?.(done - reported);
    reported = done;
  };
  const end = await finishJob(step, { signal, pacer, onProgress }).catch(failureData);
  if ("errno" in end) work.onFailure(task, failureFrom(end));
  else work.onOutcome(task, end);
}

/** Makes one trip, and gives the tasks that are left: those not begun, and those to try again. */
async function trip<T extends Task>(tasks: T[], work: Work<T>, room: Room): Promise<T[]> {
  const { order, signal, pacer } = work;
  const ahead = order.action === "prefetch" && room.state === "ample" && !order.slice ? AHEAD : 0;
  const results = await perform("startJobs", tasks.map(({ item }) => item), order, ahead);
  const left = tasks.slice(results.length);
  let next = 0;
  let done = 0;
  let loaded = 0;
  try {
    while (next < results.length) {
      signal?.throwIfAborted();
      const task = tasks[next]!;
      const result = results[next++]!;
      if ("errno" in result) {
        // EAGAIN: a file server holds a lease, and has been asked to give it up.
        if (isError(-result.errno, "EAGAIN") || cramps(room, result)) left.push(task);
        else work.onFailure(task, failureFrom(result));
      } else if (result.outcome) {
        done += result.outcome.done;
        loaded += result.outcome.loaded;
        work.onOutcome(task, result.outcome);
      } else await finish(task, result, work);
    }
  } finally {
    for (const result of results.slice(next)) abandon(result as Step);
  }
  if (done > 0) work.onAdvance?.(done);
  await (left.length === tasks.length
    ? pause(LONGEST_PAUSE, signal)
    : pacer?.spend(loaded, signal));
  return left;
}

/** An abort, or an error from a callback, stops every lane. Nothing is left open. */
export async function runLanes<T extends Task>(
  batches: Iterator<T[]> | AsyncIterator<T[]>,
  work: Work<T>,
  stopper: AbortController = new AbortController(),
): Promise<void> {
  const room = work.room ?? { state: "ample" };
  const signal = work.signal ? AbortSignal.any([work.signal, stopper.signal]) : stopper.signal;
  const [shared, putBack]: [Work<T>, T[][]] = [{ ...work, signal }, []];

  async function lane(): Promise<void> {
    while (room.state !== "cramped") {
      signal.throwIfAborted();
      const tasks: T[] | undefined = putBack.pop() ?? (await batches.next()).value;
      if (!tasks) return;
      const left = tasks.length > 0 ? await trip(tasks, shared, room) : tasks;
      if (left.length > 0) putBack.push(left);
    }
  }
  const run = (count: number): Promise<unknown> =>
    Promise.all(Array.from({ length: count }, () => lane().catch((error) => stopper.abort(error))));

  await run(work.order.slice ? 1 : LANES);
  room.state = "alone";
  await run(1);
  await batches.return?.();
  signal.throwIfAborted();
}
