import { Buffer } from "node:buffer";

const HIGH_SURROGATE = /[\ud800-\udbff]/;

/** Turns the chunks of a writable stream into bytes, even where a character is cut between two. */
export class ChunkEncoder {
  readonly #encoding: BufferEncoding;
  /** The first half of a character that the last string ended in. */
  #heldBack = "";

  constructor(encoding: BufferEncoding) {
    this.#encoding = encoding;
  }

  /** Whether half a character is waiting. Encoding an empty string gets it out. */
  get isHoldingBack(): boolean {
    return this.#heldBack !== "";
  }

  encode(chunk: Uint8Array | string): Uint8Array {
    const previous = this.#heldBack;
    this.#heldBack = "";
    if (typeof chunk !== "string") {
      return previous ? Buffer.concat([Buffer.from(previous), chunk]) : chunk;
    }
    const isUtf8 = /^utf-?8$/i.test(this.#encoding);
    if (isUtf8 && HIGH_SURROGATE.test(chunk.slice(-1))) {
      this.#heldBack = chunk.slice(-1);
      chunk = chunk.slice(0, -1);
    }
    return Buffer.from(previous + chunk, this.#encoding);
  }
}
