/** Serves the `read` calls of one Node stream with our own reader. */

import type { Span } from "../core/span.ts";
import type { BorrowedFile } from "../input/borrowed_file.ts";
import { WorkerSource } from "../streams/worker_source.ts";
import { check } from "../sys/errno.ts";
import { seek } from "../sys/files/open.ts";

/** The reads of one stream. It does not refer to the stream. */
export class StreamReader {
  readonly #borrowed: BorrowedFile;
  #source: WorkerSource | undefined;
  /** What the source has left to give. The stream's `pos` or `end` may be changed at any time. */
  #rest: Span | undefined;

  constructor(borrowed: BorrowedFile = {}) {
    this.#borrowed = borrowed;
  }

  /** Gives up without touching a file that was given to a stream which has been collected. */
  async forget(): Promise<void> {
    await this.#source?.forget();
  }

  async stop(): Promise<void> {
    const source = this.#source;
    this.#source = undefined;
    await source?.close();
  }

  /** Reads as `fs.read` does. The stream will not read more than `bytesLeft`. */
  async read(
    fd: number,
    into: Uint8Array,
    position: number | undefined,
    bytesLeft: number,
  ): Promise<number> {
    const start = position ?? check(seek(fd, 0, "current"), "read");
    const end = start + bytesLeft;
    if (this.#source && (start !== this.#rest!.start || end !== this.#rest!.end)) await this.stop();
    this.#source ??= new WorkerSource(
      { file: fd, offset: start, length: bytesLeft },
      this.#borrowed,
    );
    let size = 0;
    try {
      const chunk = await this.#source.read(into.length);
      into.set(chunk);
      size = chunk.length;
      this.#rest = { start: start + size, end };
      if (position === undefined && size > 0) seek(fd, start + size, "start");
      return size;
    } finally {
      // A stream without `autoClose` is never destroyed, so its pages are dropped at its end.
      if (size === 0 || size === bytesLeft) await this.stop();
    }
  }
}
