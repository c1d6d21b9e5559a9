import { WINDOW } from "../core/span.ts";
import { pause } from "./abort.ts";

/** Time that was not used counts for this many milliseconds at most, so a stall buys no burst. */
const CREDIT = 100;

/** Keeps work to so many bytes a second. With no rate it never waits. */
export class Pacer {
  /** How many bytes to do between waits: a power of two, worth a sixteenth of a second or less. */
  readonly slice: number | undefined;
  readonly #rate: number;
  #due: number | undefined;

  constructor(rate: number | bigint = Infinity) {
    this.#rate = Number(rate);
    if (rate === Infinity) return;
    this.slice = Math.min(2 ** Math.max(12, Math.floor(Math.log2(this.#rate / 16))), WINDOW);
  }

  /** Waits until these bytes, which have been done, are paid for. */
  spend(bytes: number, signal: AbortSignal | undefined): Promise<void> | undefined {
    if (this.slice === undefined || bytes === 0) return;
    const now = performance.now();
    this.#due = Math.max(this.#due ?? now, now - CREDIT) + 1000 * bytes / this.#rate;
    if (this.#due > now + 1) return pause(this.#due - now, signal);
  }
}
