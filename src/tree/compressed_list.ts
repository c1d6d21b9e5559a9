/**
 * A prefetch goes through its files again at its end, and so has to remember them all. Compression
 * saves about 150 bytes for each: for 300,000 files the peak is 270 MiB with it, and 313 MiB without.
 */

import { Buffer } from "node:buffer";

/** A batch is closed at this weight. An ordinary item weighs 1. */
const BATCH_WEIGHT = 512;
/** Later batches are compressed. */
const MAX_PLAIN_BATCHES = 64;

/** zlib is loaded only when it is needed, because that takes longer than most runs do. */
function zlib(): typeof import("node:zlib") {
  return process.getBuiltinModule("node:zlib");
}

function compress(items: unknown[]): Buffer {
  const compressed = zlib().deflateRawSync(JSON.stringify(items), { level: 1 });
  // The copy lets go of zlib's larger buffer.
  return Buffer.from(compressed);
}

/** A list of plain data to go through again. A long one is compressed, to a few bytes for a path. */
export class CompressedList<Item> {
  readonly #closedBatches: (Item[] | Buffer)[] = [];
  #openBatch: Item[] = [];
  #openWeight = 0;

  /** Adds an item. A large item has a greater weight, so that batches are of about one size. */
  add(item: Item, weight = 1): void {
    this.#openBatch.push(item);
    this.#openWeight += weight;
    if (this.#openWeight < BATCH_WEIGHT) return;
    const staysPlain = this.#closedBatches.length < MAX_PLAIN_BATCHES;
    this.#closedBatches.push(staysPlain ? this.#openBatch : compress(this.#openBatch));
    this.#openBatch = [];
    this.#openWeight = 0;
  }

  /** Yields the items that pass a test, in order and in batches. */
  *batches(isWanted: (item: Item) => boolean = () => true): Generator<Item[]> {
    for (const batch of [...this.#closedBatches, this.#openBatch]) {
      const items: Item[] = Array.isArray(batch)
        ? batch
        : JSON.parse(zlib().inflateRawSync(batch).toString());
      yield items.filter(isWanted);
    }
  }
}
