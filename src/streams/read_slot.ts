/**
 * Long streams take turns at the helpers, a few at a time. Were all to move together, each would
 * hold its readahead in the cache and a chunk in memory for the whole round, and a short read would
 * queue behind every one of them.
 */
import { clearImmediate, setImmediate } from "node:timers";
import { orAbort, Turns } from "../async/abort.ts";

/** How long a stream may keep its turn, in milliseconds. */
const SLICE = 50;

/** Enough for each helper to have its next read in line. */
const turns = new Turns(12);

/** One stream's turn. It is kept from one trip to the next, if the consumer asks again at once. */
export class Turn {
  /** Unset while it is not held. */
  #end: number | undefined;
  #idle: ReturnType<typeof setImmediate> | undefined;

  #giveBack(): void {
    this.#end = undefined;
    turns.giveBack();
  }

  /** Makes one trip, once the turn has come. An abort ends the wait for that. */
  async run<T>(trip: () => T, signal: AbortSignal): Promise<Awaited<T>> {
    clearImmediate(this.#idle);
    if (performance.now() > (this.#end ?? Infinity)) this.#giveBack();
    const wait = this.#end === undefined && turns.take();
    if (wait) {
      await orAbort(wait, signal).catch((reason) => {
        wait.then(() => turns.giveBack());
        throw reason;
      });
    }
    this.#end ??= performance.now() + SLICE;
    try {
      return await trip();
    } finally {
      this.#idle = setImmediate(() => this.#giveBack());
    }
  }
}
