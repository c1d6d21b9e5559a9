import type { Identity } from "../sys/files/identity.ts";

/** A set of files. File systems number their inodes in runs, so it takes about one bit for each. */
export class InodeSet {
  /** For each device, 32 inodes to a word. */
  readonly #bitmaps = new Map<number | string, Map<number, number>>();

  /** Adds a file. Returns false if it was there already. */
  add({ device, inodeHigh, inodeLow }: Identity): boolean {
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
