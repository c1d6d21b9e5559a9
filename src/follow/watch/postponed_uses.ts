/**
 * Spares the first look at a file that is hot, or is read at random. That look counts all its cached pages,
 * which takes up to a millisecond, and a server may send short ranges of one file all day.
 *
 * A use of such a file is looked at only if it lasts until the next round. What it has read by then stays.
 */

import { recordOf } from "../../cache/file_records.ts";
import type { Stat } from "../../sys/files/stat.ts";
import { monotonicMs } from "../../sys/process/clock.ts";
import { fetchedBytes } from "../../sys/process/usage.ts";
import { MOMENT_MS } from "./pace.ts";
import type { Use } from "./use.ts";

/** The uses of a file are postponed once this many watches in a row have seen no scan in it. */
const QUIET_WATCHES = 3;
/** Further uses are looked at at once. */
const MAX_USES = 1024;

/** The postponed uses of one watcher. */
export class PostponedUses {
  readonly #uses = new Map<Use, { readonly time: number; readonly fetchedBytes: number }>();

  get size(): number {
    return this.#uses.size;
  }

  /** Returns false if the use has to be looked at now. */
  tryAdd(use: Use, stat: Stat): boolean {
    const readsAll = use.lasts === "call" && use.isWhole;
    if (use.access !== "read" || readsAll || this.size === MAX_USES) return false;
    if (recordOf(stat).quietWatches < QUIET_WATCHES) return false;
    this.#uses.set(use, { time: monotonicMs(), fetchedBytes: fetchedBytes() });
    return true;
  }

  /** Takes out the uses that need their look now. A name needs none until the process has fetched something. */
  takeDue(): Use[] {
    const due: Use[] = [];
    const fetched = fetchedBytes();
    const now = monotonicMs();
    for (const [use, began] of this.#uses) {
      const isDue = use.lasts !== "name" || fetched > began.fetchedBytes;
      if (isDue) due.push(use);
      if (isDue || now > began.time + MOMENT_MS) this.#uses.delete(use);
    }
    return due;
  }

  delete(use: Use): void {
    this.#uses.delete(use);
  }

  clear(): void {
    this.#uses.clear();
  }
}
