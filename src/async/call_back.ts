/** Hands the end of some work to a callback of the kind that `node:fs` takes. */

import timers from "node:timers";

/** The real function, whatever a test runner puts in its place later. */
export const setImmediate: typeof timers.setImmediate = timers.setImmediate;

/** A callback that takes an error first, as those of `node:fs` do. */
export type Callback<Result = void> = (error: Error | null, result?: Result) => void;

/**
 * What the callback throws is uncaught, as it is with `node:fs`. `process.nextTick` would do for that
 * too, but Jest's fake timers replace it.
 */
export function callBack<Result>(work: Promise<Result>, callback: Callback<Result>): void {
  work.then(
    (result) => setImmediate(callback, null, result),
    (error) => setImmediate(callback, error),
  );
}

/** Goes on at once, or else when a follower has caught up. */
export function after(waiting: Promise<unknown> | undefined, next: () => void): void {
  if (waiting) callBack(waiting, () => next());
  else next();
}
