/** Connects a `WritableStream` to a file. However it ends, the file is closed before anyone is told. */
import { ignore, onAbort, onAbortWeakly } from "../async/abort.ts";
import type { DestinationOptions } from "../core/replace/destination.ts";
import { show } from "../input/arguments.ts";
import { cannot, toPublicError } from "../input/error.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { ChunkEncoder } from "./chunk_encoder.ts";
import { createSink } from "./create_sink.ts";
import { type Leftovers, releaseLeftovers, watchForCollection } from "./leftovers.ts";
import type { Sink } from "./sink.ts";

/** The part of `WritableStreamDefaultController` in use. */
interface StreamController {
  error(reason: unknown): void;
  readonly signal?: AbortSignal;
}

/** The argument for the constructor of `WritableStream`. */
export class UnderlyingSink {
  readonly #file: AnchoredFile;
  readonly #sink: Sink;
  readonly #encoder: ChunkEncoder;
  readonly #userSignal: AbortSignal | undefined;

  readonly #leftovers: Leftovers;
  /** Errors the stream for a failure that no `write` or `close` is waiting for. */
  #onBackgroundError: (error: unknown) => void = ignore;

  constructor(
    file: AnchoredFile,
    options: DestinationOptions,
    encoding: BufferEncoding,
    signal: AbortSignal | undefined,
  ) {
    this.#file = file;
    this.#sink = createSink(file, options);
    this.#encoder = new ChunkEncoder(encoding);
    this.#userSignal = signal;
    this.#leftovers = { stopListening: ignore, releaseWorkingDirectory: file.cwd.release };
  }

  static #onAbort(sink: UnderlyingSink, reason: unknown): void {
    sink.#onBackgroundError(reason);
  }

  async start(controller: StreamController): Promise<void> {
    const signal = this.#userSignal;
    if (signal?.aborted) this.#file.cwd.release();
    signal?.throwIfAborted();
    this.#onBackgroundError = (error) => {
      this.#fail(error).catch((explained) => controller.error(explained));
    };
    const opening = this.#sink.open();
    this.#leftovers.stopListening = onAbortWeakly<UnderlyingSink>(
      signal,
      this,
      UnderlyingSink.#onAbort,
    );
    watchForCollection(this, this.#leftovers);
    // abort() itself is called only after a write has ended, and one to a full pipe may never end.
    onAbort(controller.signal, () => this.#sink.abandon(controller.signal!.reason));
    await opening.catch((error) => this.#fail(error));
    this.#leftovers.file = this.#sink;
    this.#file.cwd.release();
  }

  #encode(chunk: unknown): Uint8Array {
    if (chunk instanceof Uint8Array || typeof chunk === "string") {
      return this.#encoder.encode(chunk);
    }
    const start = `${cannot("write", this.#file)} as a chunk`;
    throw new TypeError(`${start} must be a Uint8Array or a string: received ${show(chunk)}`);
  }

  async write(chunk: unknown): Promise<void> {
    try {
      await this.#sink.write(this.#encode(chunk), this.#onBackgroundError);
    } catch (error) {
      await this.#fail(error);
    }
  }

  async close(): Promise<void> {
    if (this.#encoder.isHoldingBack) await this.write("");
    await this.#sink.close().catch((error) => this.#fail(error));
    releaseLeftovers(this.#leftovers);
  }

  async abort(reason: unknown): Promise<void> {
    await this.#fail(reason).catch(ignore);
  }

  /** Gives the file up, and then throws the error in its public form. */
  async #fail(error: unknown): Promise<never> {
    await this.#sink.abandon(error);
    releaseLeftovers(this.#leftovers);
    throw toPublicError(error, "write", this.#file);
  }
}
