import { onAbort, type StopSignal } from "./abort.ts";
import { Queue } from "./queue.ts";

/** Limits how many things go on at once. Permits are given out in the order of asking. */
export class Semaphore {
  #permits: number;
  readonly #waiting = new Queue<() => void>();

  constructor(permits: number) {
    this.#permits = permits;
  }

  /** Takes a permit. Returns a promise only if that has to be waited for. An abort ends the wait. */
  acquire(signal?: StopSignal): Promise<void> | undefined {
    if (this.#permits > 0) {
      this.#permits--;
      return undefined;
    }
    return new Promise((resolve, reject) => {
      function grant(): void {
        stopListening();
        resolve();
      }
      const leaveQueue = this.#waiting.push(grant);
      const stopListening = onAbort(signal, () => {
        leaveQueue();
        reject(signal!.reason);
      });
    });
  }

  /** Gives a permit back. */
  release(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#permits++;
  }
}
