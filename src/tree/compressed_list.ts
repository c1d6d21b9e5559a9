import { Buffer } from "node:buffer";
import process from "node:process";

/** Both are in units of weight, of which a plain file has one. */
const [BATCH, MOST_LOOSE] = [512, 32 * 1024];

/** Loading zlib takes longer than most runs do. */
const zlib = (): typeof import("node:zlib") => process.getBuiltinModule("node:zlib");

/** A list of plain data to go through again. A long one is compressed, to a few bytes for a path. */
export class Journal<Entry> {
  readonly #batches: (Entry[] | Buffer)[] = [];
  #last: Entry[] = [];
  #weight = 0;

  add(entry: Entry, weight = 1): void {
    this.#last.push(entry);
    if ((this.#weight += weight) < BATCH) return;
    const isLoose = this.#batches.length < MOST_LOOSE / BATCH;
    // The copy lets go of zlib's larger buffer.
    this.#batches.push(
      isLoose
        ? this.#last
        : Buffer.from(zlib().deflateRawSync(JSON.stringify(this.#last), { level: 1 })),
    );
    [this.#last, this.#weight] = [[], 0];
  }

  /** Gives the entries that are wanted, in order and in batches. */
  *batches(isWanted: (entry: Entry) => unknown = Boolean): Generator<Entry[]> {
    for (const batch of [...this.#batches, this.#last]) {
      const entries: Entry[] = Array.isArray(batch)
        ? batch
        : JSON.parse(`${zlib().inflateRawSync(batch)}`);
      yield entries.filter(isWanted);
    }
  }
}
