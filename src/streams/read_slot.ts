/**
 * Limits how many long streams read at once. If all moved together, each would hold its readahead in
 * the cache and a chunk in memory for a whole round, and a short read would queue behind them all.
 */
import { clearImmediate, setImmediate } from "node:timers";
import type { StopSignal } from "../async/abort.ts";
import { Semaphore } from "../async/semaphore.ts";

/** How long a stream may keep its slot. */
const MAX_HOLD_MS = 50;

/** There are enough slots for each worker to have its next reads in line. */
const slots = new Semaphore(12);

/** One stream's slot. It is kept from one read to the next, if the consumer asks again at once. */
export class ReadSlot {
  /** When the slot has to be given up. It is unset while none is held. */
  #deadline: number | undefined;
  #pendingRelease: ReturnType<typeof setImmediate> | undefined;

  #release(): void {
    this.#deadline = undefined;
    slots.release();
  }

  /** Makes one read, once there is a slot for it. An abort ends the wait for that. */
  async run<T>(read: () => T, signal: StopSignal): Promise<Awaited<T>> {
    clearImmediate(this.#pendingRelease);
    if (this.#deadline !== undefined && performance.now() > this.#deadline) this.#release();
    if (this.#deadline === undefined) {
      const acquiring = slots.acquire(signal);
      if (acquiring) await acquiring;
      this.#deadline = performance.now() + MAX_HOLD_MS;
    }
    try {
      return await read();
    } finally {
      this.#pendingRelease = setImmediate(() => this.#release());
    }
  }
}
