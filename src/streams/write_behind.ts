import { BLOCK, type BlockPair, returnBlocks, takeBlocks } from "./blocks.ts";
import type { Sink } from "./sink.ts";

/**
 * Gathers chunks for as long as a write is under way. Small chunks then make few large writes, and
 * yet none waits for more to come.
 */
export class WriteBehind {
  readonly #sink: Sink;
  readonly #onError: (error: unknown) => void;
  readonly #blocks: BlockPair = takeBlocks();
  #filled = 0;
  /** Stays set if it fails. */
  #writing: Promise<void> | undefined;

  constructor(sink: Sink, onError: (error: unknown) => void) {
    this.#sink = sink;
    this.#onError = onError;
  }

  /** Resolves once the chunk has been copied. */
  async add(chunk: Uint8Array): Promise<void> {
    for (let at = 0; at < chunk.length;) {
      if (this.#filled === BLOCK) await this.#writing;
      const part = chunk.subarray(at, at + BLOCK - this.#filled);
      this.#blocks[0].set(part, this.#filled);
      this.#filled += part.length;
      at += part.length;
      this.#write();
    }
  }

  #write(): void {
    if (this.#writing || this.#filled === 0) return;
    const bytes = this.#blocks.reverse()[1]!.subarray(0, this.#filled);
    this.#filled = 0;
    this.#writing = this.#sink.write(bytes).then(() => {
      this.#writing = undefined;
      this.#write();
    });
    this.#writing.catch(this.#onError);
  }

  /** Resolves once all is written. Nothing may be added during or after this. */
  async end(): Promise<void> {
    while (this.#writing) await this.#writing;
    returnBlocks(this.#blocks);
  }
}
