/**
 * Decides how many requests that look up names are under way at once. No advice loads a directory or an
 * inode, so on a slow disk the only way to overlap the waits is a thread for each.
 */

import { libc } from "../sys/ffi/libc.ts";
import { widenPool } from "../workers/pool.ts";

/** So many are under way after the first wait, whether or not each gets a worker. */
const FIRST_WIDTH = 4;

/** A worker is started only for at least this many items, or it would come too late. */
const ITEMS_PER_WORKER = 4;
/** Workers are started once this many more requests have waited than have not. */
const WAITS_UNTIL_SLOW = 2;
const MAX_WAITS = 32;
/** After a refusal, the limits are not looked at again for this long. */
const RETRY_AFTER_MS = 1000;

/** The concurrency limit of one piece of work. */
export class Concurrency {
  #waits = 0;
  #width = FIRST_WIDTH;
  #nextTryTime = 0;

  /** Whether the latest requests have mostly waited. */
  get isSlow(): boolean {
    return this.#waits >= WAITS_UNTIL_SLOW;
  }

  /** How many requests to have under way. */
  get limit(): number {
    return this.isSlow ? this.#width : 1;
  }

  /** Takes whether a request has waited for the device, and how many items are yet to be begun. */
  note(hasWaited: boolean, itemsLeft: number): void {
    this.#waits = Math.max(0, Math.min(this.#waits + (hasWaited ? 1 : -1), MAX_WAITS));
    const wanted = Math.min(
      Math.floor(itemsLeft / ITEMS_PER_WORKER),
      libc().runtime.maxWaitingWorkers,
    );
    if (!this.isSlow || wanted <= this.#width || performance.now() < this.#nextTryTime) return;
    this.#width = Math.max(this.#width, widenPool(wanted));
    if (this.#width < wanted) this.#nextTryTime = performance.now() + RETRY_AFTER_MS;
  }
}
