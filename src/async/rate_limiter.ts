import type { StopSignal } from "./abort.ts";
import { sleep } from "./sleep.ts";

/** Time that was not used counts for at most this long, so that a stall buys no burst. */
const MAX_CREDIT_MS = 100;
const SLICES_PER_SECOND = 16;
const MIN_SLICE_BYTES = 2 ** 12;
const MAX_SLICE_BYTES = 2 ** 23;

/** Keeps work to so many bytes a second. With no rate it never waits. */
export class RateLimiter {
  /** How many bytes to do between waits. It is a power of two, or undefined with no rate. */
  readonly sliceBytes: number | undefined;
  readonly #bytesPerSecond: number;
  /** The time at which the bytes so far are within the rate. */
  #dueTime: number | undefined;

  constructor(bytesPerSecond: number | bigint = Infinity) {
    this.#bytesPerSecond = Number(bytesPerSecond);
    if (bytesPerSecond === Infinity) return;
    const powerOfTwo = 2 ** Math.floor(Math.log2(this.#bytesPerSecond / SLICES_PER_SECOND));
    this.sliceBytes = Math.min(Math.max(MIN_SLICE_BYTES, powerOfTwo), MAX_SLICE_BYTES);
  }

  /** Counts bytes that have been done. Returns a promise if the caller must wait before more. */
  consume(bytes: number, signal: StopSignal | undefined): Promise<void> | undefined {
    if (this.sliceBytes === undefined || bytes === 0) return undefined;
    const now = performance.now();
    const from = Math.max(this.#dueTime ?? now, now - MAX_CREDIT_MS);
    this.#dueTime = from + 1000 * bytes / this.#bytesPerSecond;
    return this.#dueTime > now + 1 ? sleep(this.#dueTime - now, signal) : undefined;
  }
}
