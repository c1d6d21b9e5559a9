import type { Entry } from "../core/walk/list.ts";
import { keyOf } from "../sys/files/identity.ts";
import { mayRepeatInodes } from "../sys/files/mounts.ts";

/** A set of files. File systems number their inodes in runs, so it takes about one bit for each. */
export class InodeSet {
  /** For each device, 32 inodes to a word. */
  readonly #bitmaps = new Map<number | string, Map<number, number>>();
  /** Where inode numbers may repeat, a file is also told by its size and its times. */
  readonly #described = new Set<string>();

  /** Adds a file. Returns false if it was there already. */
  add(entry: Entry): boolean {
    if (mayRepeatInodes(entry)) {
      const { size } = this.#described;
      return this.#described.add(`${keyOf(entry)}:${entry.size}:${entry.modified}`).size > size;
    }
    const { device, inodeHigh, inodeLow } = entry;
    const key = inodeHigh === 0 ? device : `${device}:${inodeHigh}`;
    let bitmap = this.#bitmaps.get(key);
    if (!bitmap) {
      bitmap = new Map();
      this.#bitmaps.set(key, bitmap);
    }
    const word = bitmap.get(inodeLow >>> 5) ?? 0;
    const bit = 1 << (inodeLow & 31);
    bitmap.set(inodeLow >>> 5, word | bit);
    return (word & bit) === 0;
  }
}
