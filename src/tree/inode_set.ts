import type { Entry } from "../core/walk/list.ts";
import { type Identity, keyOf } from "../sys/files/identity.ts";
import { mayRepeatInodes } from "../sys/files/mounts.ts";

function bitmapKeyOf({ device, inodeHigh }: Identity): number | string {
  return inodeHigh === 0 ? device : `${device}:${inodeHigh}`;
}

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
    const key = bitmapKeyOf(entry);
    let bitmap = this.#bitmaps.get(key);
    if (!bitmap) {
      bitmap = new Map();
      this.#bitmaps.set(key, bitmap);
    }
    const word = bitmap.get(entry.inodeLow >>> 5) ?? 0;
    const bit = 1 << (entry.inodeLow & 31);
    bitmap.set(entry.inodeLow >>> 5, word | bit);
    return (word & bit) === 0;
  }

  /** Whether a file has been added, on a mount where inode numbers do not repeat. */
  has(identity: Identity): boolean {
    const word = this.#bitmaps.get(bitmapKeyOf(identity))?.get(identity.inodeLow >>> 5) ?? 0;
    return (word & 1 << (identity.inodeLow & 31)) !== 0;
  }
}
