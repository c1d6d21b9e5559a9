/** Connects a `WritableStream` to a file. However it ends, the file is closed before anyone is told. */
import { ignore, onAbort, onAbortWeakly } from "../async/abort.ts";
import type { DestinationOptions } from "../core/replace/destination.ts";
import { show } from "../input/arguments.ts";
import { cannot, toPublicError } from "../input/error.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { ChunkEncoder } from "./chunk_encoder.ts";
import { type Leftovers, releaseLeftovers, watchForCollection } from "./leftovers.ts";
import { openSink } from "./open_sink.ts";
import type { Sink } from "./source_and_sink.ts";

/** The part of `WritableStreamDefaultController` in use. */
interface StreamController {
  error(reason: unknown): void;
  readonly signal?: AbortSignal;
}

/** The argument for the constructor of `WritableStream`. */
export class UnderlyingSink {
  readonly #file: AnchoredFile;
  readonly #options: DestinationOptions;
  readonly #encoder: ChunkEncoder;
  readonly #userSignal: AbortSignal | undefined;
  /** Ends the sink's waits, whatever the cause of the failure. */
  readonly #aborter = new AbortController();
  readonly #leftovers: Leftovers;
  /** Errors the stream for a failure that no `write` or `close` is waiting for. */
  #onBackgroundError: (error: unknown) => void = ignore;
  #opening!: Promise<Sink>;
  /** The write or close that is under way. */
  #currentCall: Promise<void> | undefined;
  #abandoning: Promise<void> | undefined;

  constructor(
    file: AnchoredFile,
    options: DestinationOptions,
    encoding: BufferEncoding,
    signal: AbortSignal | undefined,
  ) {
    this.#file = file;
    this.#options = options;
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
    this.#opening = openSink(this.#file, this.#options, this.#aborter.signal);
    this.#leftovers.stopListening = onAbortWeakly<UnderlyingSink>(
      signal,
      this,
      UnderlyingSink.#onAbort,
    );
    watchForCollection(this, this.#leftovers);
    // abort() itself is called only after a write has ended, and one to a full pipe may never end.
    onAbort(controller.signal, () => this.#aborter.abort(controller.signal!.reason));
    this.#leftovers.file = await this.#opening.catch((error) => this.#fail(error));
    this.#file.cwd.release();
  }

  #encode(chunk: unknown): Uint8Array {
    if (chunk instanceof Uint8Array || typeof chunk === "string") {
      return this.#encoder.encode(chunk);
    }
    const start = `${cannot("write", this.#file)} as a chunk`;
    throw new TypeError(`${start} must be a Uint8Array or a string: received ${show(chunk)}`);
  }

  async #callSink(call: (sink: Sink) => Promise<void>): Promise<void> {
    try {
      const sink = await this.#opening;
      if (this.#abandoning) throw this.#aborter.signal.reason;
      this.#currentCall = call(sink);
      await this.#currentCall;
    } catch (error) {
      await this.#fail(error);
    }
  }

  write(chunk: unknown): Promise<void> {
    return this.#callSink((sink) => sink.write(this.#encode(chunk), this.#onBackgroundError));
  }

  async close(): Promise<void> {
    if (this.#encoder.isHoldingBack) await this.write("");
    await this.#callSink((sink) => sink.close());
    releaseLeftovers(this.#leftovers);
  }

  async abort(reason: unknown): Promise<void> {
    await this.#fail(reason).catch(ignore);
  }

  async #abandon(): Promise<void> {
    const sink = await this.#opening;
    await this.#currentCall?.catch(ignore);
    await sink.abandon();
  }

  /** Gives the file up, and then throws the error in its public form. */
  async #fail(error: unknown): Promise<never> {
    this.#aborter.abort(error);
    this.#abandoning ??= this.#abandon().catch(ignore);
    await this.#abandoning;
    releaseLeftovers(this.#leftovers);
    throw toPublicError(error, "write", this.#file);
  }
}
