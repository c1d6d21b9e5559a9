/** Waits that would tie up a thread, done on the event loop instead. An abort ends each at once. */
import { hasCode } from "../sys/errno.ts";

/** The longest pause between two looks at a pipe or a lease, in milliseconds. */
export const LONGEST_PAUSE = 25;

/** For a promise whose failure is met later, or matters less than one already in hand. */
export function ignore(): void {}

/** Calls the listener on abort, or now if that has happened. Returns a function that removes it. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}

/** Stops waiting for a call that cannot be interrupted. */
export function orAbort<T>(call: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return call;
  return new Promise((resolve, reject) => {
    call.then(resolve, reject).finally(onAbort(signal, () => reject(signal.reason)));
  });
}

/** Unlike the one in `node:timers`, it rejects with the signal's own reason. */
export function pause(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  const over = new Promise<void>((resolve) => timer = setTimeout(resolve, milliseconds));
  return orAbort(over, signal).finally(() => clearTimeout(timer));
}

/** Tries again for as long as another process holds an attempt up: it gives EAGAIN or undefined. */
export async function patiently<T>(
  attempt: () => Promise<T | undefined>,
  signal: AbortSignal | undefined,
): Promise<T> {
  for (let delay = 1;; delay = Math.min(2 * delay, LONGEST_PAUSE)) {
    try {
      const result = await attempt();
      if (result !== undefined) return result;
    } catch (error) {
      if (!hasCode(error, "EAGAIN")) throw error;
    }
    await pause(delay, signal);
  }
}

/** A limited number of turns, given out in order. */
export class Turns {
  free: number;
  readonly #waiting: (() => void)[] = [];

  constructor(count: number) {
    this.free = count;
  }

  /** Gives a promise only if there is a wait. */
  take(): Promise<void> | undefined {
    if (this.free-- <= 0) return new Promise((resolve) => this.#waiting.push(resolve));
  }

  giveBack(): void {
    this.free++;
    this.#waiting.shift()?.();
  }
}
