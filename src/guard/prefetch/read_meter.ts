/** Counts what a program reads. Only its processes that have been seen at the tree count. */

import type { ProcessReads } from "../../core/file_users.ts";
import { type IoCounters, ioCountersOf } from "../../sys/process/processes.ts";

/** The counts since they were last taken. */
export class ReadMeter {
  /** The last counters of each process that reads the tree. */
  readonly #counters = new Map<number, IoCounters & { readonly copied: number }>();
  /** The counters of this process, which come to include those of its children as they end. */
  readonly #ownAtStart = ioCountersOf("self");
  #readBytes = 0;
  #fetchedBytes = 0;
  #takenBytes = 0;

  /**
   * Takes one look at a process. Returns how far it has got in a `copy_file_range` that is under way. That
   * call moves neither the position nor the count of bytes read until it returns, but it does dirty pages.
   */
  add({ pid, counters }: ProcessReads, isAtTree: boolean): number {
    const known = this.#counters.get(pid);
    if (!counters || (!known && !isAtTree)) return 0;
    const before = known ?? (pid === process.pid ? this.#ownAtStart : undefined);
    const read = counters.read - (before?.read ?? 0);
    const isInCall = read === 0 && counters.written === before?.written;
    const copiedBefore = known?.copied ?? 0;
    const copied = isInCall ? copiedBefore + counters.dirtied - before.dirtied : 0;
    this.#counters.set(pid, { ...counters, copied });
    this.#readBytes += Math.max(0, read + copied - copiedBefore);
    this.#fetchedBytes += Math.max(0, counters.fetched - (before?.fetched ?? 0));
    return copied;
  }

  /** Returns the counts, and starts them afresh. */
  take(): { readBytes: number; fetchedBytes: number } {
    const counts = { readBytes: this.#readBytes, fetchedBytes: this.#fetchedBytes };
    this.#takenBytes += this.#readBytes;
    this.#readBytes = 0;
    this.#fetchedBytes = 0;
    return counts;
  }

  /** Returns the most that a program which has ended can have read. */
  mostReadInAll(): number {
    const read = (ioCountersOf("self")?.read ?? 0) - (this.#ownAtStart?.read ?? 0);
    return Math.max(this.#takenBytes + this.#readBytes, read);
  }
}
