import type { Buffer } from "node:buffer";
import process from "node:process";

/** Entries are packed once they come to this many characters. */
const PACK = 1024 * 1024;

/** A list of plain data to go through again. It is kept compressed: paths take a few bytes each. */
export class Journal<Entry> {
  readonly #packs: Buffer[] = [];
  #texts: string[] = [];
  #size = 0;

  add(entry: Entry): void {
    const text = JSON.stringify(entry);
    this.#texts.push(text);
    if ((this.#size += text.length) < PACK) return;
    // Loading zlib takes longer than most runs do.
    const zlib = process.getBuiltinModule("node:zlib");
    this.#packs.push(zlib.deflateRawSync(this.#texts.join("\n"), { level: 1 }));
    [this.#texts, this.#size] = [[], 0];
  }

  /** Gives the entries in order, in batches of about `weight` characters. */
  *batches(weight = 48 * 1024): Generator<Entry[]> {
    for (const pack of [...this.#packs, undefined]) {
      const texts = pack
        ? process.getBuiltinModule("node:zlib").inflateRawSync(pack).toString().split("\n")
        : this.#texts;
      for (let at = 0; at < texts.length;) {
        const first = at;
        for (let size = 0; size < weight && at < texts.length;) size += texts[at++]!.length;
        yield JSON.parse(`[${texts.slice(first, at)}]`);
      }
    }
  }
}
