/** Keeps work that never really waits from starving the event loop. */
import { setImmediate } from "node:timers/promises";
import type { StopSignal } from "./abort.ts";
import { Semaphore } from "./semaphore.ts";

/** After this long, timers and sockets get their turn. */
const MAX_BUSY_MS = 2;

/** One caller waits for the event loop, and the others wait for that caller. */
const waitingForTurn = new Semaphore(1);
let deadline = 0;

async function runInLaterTurn<T>(work: () => T, signal: StopSignal): Promise<T> {
  await waitingForTurn.acquire(signal);
  try {
    if (performance.now() > deadline) {
      await setImmediate();
      deadline = performance.now() + MAX_BUSY_MS;
    }
    return work();
  } finally {
    waitingForTurn.release();
  }
}

/** Does some brief work at once or, if such work has gone on for long, in a later turn. */
export function runInTimeSlice<T>(work: () => T, signal: StopSignal): T | Promise<T> {
  return performance.now() > deadline ? runInLaterTurn(work, signal) : work();
}
