/** Makes a call whose files are followed, and tells those who follow them when it has ended. */

import { ignore } from "../async/abort.ts";

/** Takes the end of a call. Returns a promise if pages have yet to be dropped. */
export type EndOfCall = (hasSucceeded: boolean) => Promise<void> | undefined;

/** Tells all of them. Returns a promise if any has pages yet to drop. */
export function endAll(ends: EndOfCall[], hasSucceeded: boolean): Promise<void> | undefined {
  const waits = ends.flatMap((end) => end(hasSucceeded) ?? []);
  return waits.length > 0 ? Promise.all(waits).then(ignore) : undefined;
}

/** Makes a call that blocks. */
export function callSync<T>(ends: EndOfCall[], call: () => T): T {
  let hasSucceeded = false;
  try {
    const result = call();
    hasSucceeded = true;
    return result;
  } finally {
    endAll(ends, hasSucceeded);
  }
}

/** Makes a call that gives a promise. What the call throws at once is thrown at once. */
export function callAsync<T>(ends: EndOfCall[], call: () => T): Promise<Awaited<T>> {
  let result: T;
  try {
    result = call();
  } catch (error) {
    endAll(ends, false);
    throw error;
  }
  return settle(ends, result);
}

/** `Promise.prototype.finally` would not do, as Bun loses the stack of an error that passes through it. */
async function settle<T>(ends: EndOfCall[], result: T): Promise<Awaited<T>> {
  let hasSucceeded = false;
  try {
    const value = await result;
    hasSucceeded = true;
    return value;
  } finally {
    await endAll(ends, hasSucceeded);
  }
}
