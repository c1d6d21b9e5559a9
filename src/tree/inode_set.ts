import type { Identity } from "../sys/stat.ts";

/**
 * The files met so far. Links, bind mounts and overlapping paths can lead to any file twice, so all
 * are kept. File systems number inodes in runs, which makes that about a bit for each.
 */
export class Seen {
  readonly #bits = new Map<number | string, Map<number, number>>();

  /** False if the file was there already. */
  add({ device, inodeHigh, inodeLow }: Identity): boolean {
    const key = inodeHigh === 0 ? device : `${device}:${inodeHigh}`;
    let words = this.#bits.get(key);
    if (!words) this.#bits.set(key, words = new Map());
    const word = words.get(inodeLow >>> 5) ?? 0;
    const bit = 1 << (inodeLow & 31);
    words.set(inodeLow >>> 5, word | bit);
    return (word & bit) === 0;
  }
}
