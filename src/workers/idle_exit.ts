/**
 * Lets a worker end itself once it has been idle for a while. The main thread cannot be relied on to
 * do that, because under `bun --hot` its timers may never fire again.
 *
 * One shared word says whether the worker is idle, claimed by the main thread, or ending. Both
 * threads change it atomically, so no request is ever sent to a worker that is ending.
 */

const IDLE = 0;
const CLAIMED = 1;
const ENDING = 2;

/** What a worker is given as its `workerData`. */
export interface IdleExit {
  readonly state: SharedArrayBuffer;
  readonly timeoutMs: number;
}

/** Returns the state of a new worker. */
export function createIdleExit(timeoutMs: number): IdleExit {
  return { state: new SharedArrayBuffer(4), timeoutMs };
}

/** On the main thread: keeps a worker from ending. Returns false if it is too late for that. */
export function claimWorker({ state }: IdleExit): boolean {
  return Atomics.compareExchange(new Int32Array(state), 0, IDLE, CLAIMED) !== ENDING;
}

/** On the main thread: says that a worker has answered all its requests. */
export function releaseWorker({ state }: IdleExit): void {
  Atomics.store(new Int32Array(state), 0, IDLE);
}

/** On the worker: calls `exit` once it is idle. Returns a function to call for each request. */
export function exitWhenIdle({ state, timeoutMs }: IdleExit, exit: () => void): () => void {
  let wasUsed = true;
  setInterval(() => {
    if (!wasUsed && Atomics.compareExchange(new Int32Array(state), 0, IDLE, ENDING) === IDLE) {
      exit();
    }
    wasUsed = false;
  }, timeoutMs);
  return () => {
    wasUsed = true;
  };
}
