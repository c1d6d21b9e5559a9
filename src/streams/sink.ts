/** A file that is being written. libc serves it on a worker, or else the runtime does. */

import { ignore, Stopper } from "../async/abort.ts";
import { WINDOW_BYTES } from "../core/span.ts";
import { whileOpen } from "../input/borrowed_file.ts";
import type { CheckedFile } from "../input/file_ref.ts";

/**
 * Its calls are made one at a time, and `open` comes first. A call that fails gives the file up. For
 * that, the waits are aborted, the call that is under way is awaited, and only then is the file closed.
 */
export abstract class Sink {
  /** Ends the waits of the sink. */
  protected readonly stopper = new Stopper();
  protected readonly file: CheckedFile;
  #call: Promise<unknown> | undefined;
  #abandoning: Promise<void> | undefined;

  constructor(file: CheckedFile) {
    this.file = file;
  }

  /** Resolves to the descriptor. */
  protected abstract openFile(): Promise<number>;
  protected abstract writeBytes(
    bytes: Uint8Array,
    onError: (error: unknown) => void,
  ): Promise<void>;
  protected abstract commitFile(): Promise<void>;
  protected abstract abandonFile(): Promise<void>;
  /** Gives up for a stream that was collected, whose borrowed file must not be touched. */
  abstract forget(): Promise<void>;

  async #run<T>(call: () => Promise<T>): Promise<T> {
    try {
      this.stopper.throwIfAborted();
      const result = whileOpen(this.file, "write", call);
      this.#call = result;
      return await result;
    } catch (error) {
      await this.abandon(error);
      throw error;
    }
  }

  /** Opens the file, and resolves to its descriptor. */
  open(): Promise<number> {
    return this.#run(() => this.openFile());
  }

  /** Resolves once the bytes are copied or written. `onError` hears of a failure after that. */
  write(bytes: Uint8Array, onError: (error: unknown) => void = ignore): Promise<void> {
    return this.#run(() => this.writeBytes(bytes, onError));
  }

  /** Writes the rest, closes the file and gives it its name. */
  close(): Promise<void> {
    return this.#run(() => this.commitFile());
  }

  /** Does all of the work for a file that has just these bytes. */
  writeWhole(bytes: Uint8Array): Promise<void> {
    return this.#run(() => this.writeWholeFile(bytes));
  }

  protected async writeWholeFile(bytes: Uint8Array): Promise<void> {
    await this.openFile();
    await this.writeAndCommit(bytes);
  }

  /** Many bytes go in parts, so that an abort need not wait for all of them. */
  protected async writeAndCommit(bytes: Uint8Array): Promise<void> {
    for (let start = 0; start < bytes.length; start += WINDOW_BYTES) {
      await this.writeBytes(bytes.subarray(start, start + WINDOW_BYTES), ignore);
      this.stopper.throwIfAborted();
    }
    await this.commitFile();
  }

  async #abandon(): Promise<void> {
    await this.#call?.catch(ignore);
    // A borrowed file that has been closed is left as it is.
    await whileOpen(this.file, "write", () => this.abandonFile()).catch(ignore);
  }

  /** Gives up, and never rejects. A file that was to be replaced stays whole. */
  abandon(reason?: unknown): Promise<void> {
    this.stopper.abort(reason);
    this.#abandoning ??= this.#abandon();
    return this.#abandoning;
  }
}
