/**
 * Remembers for a moment which names led to small files. A server names its popular files thousands of times
 * a second, and a lookup each time makes a request to `Bun.serve` take a quarter longer.
 *
 * If another process puts a large file in such a place, a scan that begins within that moment stays cached.
 */

import type { PathOrFd } from "../../core/file.ts";
import { monotonicMs } from "../../sys/process/clock.ts";

const REMEMBERED_FOR_MS = 100;

/** The names of one watcher. */
export class SmallNames {
  readonly #names = new Set<PathOrFd>();
  #endTime = 0;

  has(name: PathOrFd): boolean {
    if (this.#names.size > 0 && monotonicMs() > this.#endTime) this.clear();
    return this.#names.has(name);
  }

  add(name: PathOrFd): undefined {
    // The number of a descriptor may be another file's at any moment.
    if (typeof name === "number") return;
    if (this.#names.size === 0) this.#endTime = monotonicMs() + REMEMBERED_FOR_MS;
    this.#names.add(name);
  }

  /** Forgets all, as when the program writes a file that may be large. */
  clear(): void {
    this.#names.clear();
  }
}
