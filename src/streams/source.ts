/** A file that is being read. The first read opens it. libc serves it on a worker, or else the runtime does. */

import { ignore, Stopper } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";

/** Bytes that a consumer may keep. */
export type Chunk = Uint8Array<ArrayBuffer>;

/** What a read takes besides its size. */
export interface ReadExtras {
  /** Is awaited before the chunk counts as consumed. */
  readonly limiter?: RateLimiter;
  /** Gets the chunk at the very moment that it counts as consumed. */
  deliver?(chunk: Chunk): void;
}

/** However a source ends, its waits are aborted, its read is awaited, and only then is its file closed. */
export abstract class Source {
  /** Ends the waits of the source. */
  protected readonly stopper = new Stopper();
  #reading: Promise<Chunk> | undefined;
  #closing: Promise<void> | undefined;
  #consumed = 0;

  /** Whether the last read met the end, and closed the file. */
  abstract readonly isAtEnd: boolean;
  protected abstract nextChunk(size: number): Promise<Chunk>;
  /** Closes the file, given how many bytes the consumer got. */
  protected abstract closeFile(consumed: number): Promise<void>;
  /** Closes the file of a stream that was collected, whose borrowed file must not be touched. */
  abstract forget(): Promise<void>;

  /**
   * Resolves to the next `size` bytes, to fewer if the rest would have to be waited for, and to none
   * at the end. Reads are made one at a time. A chunk may be a part of a larger buffer.
   */
  async read(size: number, { limiter, deliver }: ReadExtras = {}): Promise<Chunk> {
    this.stopper.throwIfAborted();
    this.#reading = this.nextChunk(size);
    const chunk = await this.#reading;
    this.#reading = undefined;
    const waiting = limiter?.consume(chunk.length, this.stopper);
    if (waiting) await waiting;
    this.stopper.throwIfAborted();
    this.#consumed += chunk.length;
    deliver?.(chunk);
    return chunk;
  }

  async #close(): Promise<void> {
    if (this.#reading) await this.#reading.catch(ignore);
    await this.closeFile(this.#consumed);
  }

  /** Closes the file. A read that is under way rejects with `reason`. */
  close(reason?: unknown): Promise<void> {
    this.stopper.abort(reason);
    this.#closing ??= this.#close();
    return this.#closing;
  }
}
