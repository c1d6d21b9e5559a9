import { ignore } from "../async/abort.ts";
import type { Range, Span } from "../core/span.ts";
import type { FileRef } from "../input/file_ref.ts";
import { writeUncached } from "../streams/write_uncached.ts";
import { formatFile, formatFooter, formatHeader } from "./format.ts";

/** The text is written whenever there is this much of it. */
const FLUSH_BYTES = 256 * 1024;

/** A snapshot lists names, and residency that the kernel hides from other users. So a new one is private. */
const TO_PATH = { atomic: true, sync: true, mode: 0o600 };

/** Writes a snapshot file by file. A path is replaced in one step, and made durable. */
export class SnapshotWriter {
  readonly #writer: WritableStreamDefaultWriter<string>;
  #text: string;
  #files = 0;
  #ranges = 0;

  constructor(to: FileRef, isPath: boolean, options: Range & { signal?: AbortSignal }) {
    const { signal } = options;
    this.#writer = writeUncached(to, { ...isPath && TO_PATH, signal }).getWriter();
    this.#writer.closed.catch(ignore);
    this.#text = formatHeader(options);
  }

  /** Rejects if the destination cannot be written, so that this shows before the work is done. */
  open(): Promise<void> {
    return this.#writer.write("");
  }

  addFile(path: string, size: number, cached: readonly Span[] | null): void {
    this.#text += formatFile(path, size, cached);
    this.#files++;
    this.#ranges += cached?.length ?? 0;
  }

  async flushIfFull(): Promise<void> {
    if (this.#text.length < FLUSH_BYTES) return;
    const text = this.#text;
    this.#text = "";
    await this.#writer.write(text);
  }

  async close(): Promise<void> {
    await this.#writer.write(this.#text + formatFooter(this.#files, this.#ranges));
    await this.#writer.close();
  }

  /** Gives up. An old snapshot stays, and a stream is left without the last line. */
  abort(reason?: unknown): Promise<void> {
    return this.#writer.abort(reason);
  }
}
