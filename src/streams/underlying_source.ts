/** Connects a `ReadableStream` to a file. However it ends, the file is closed before anyone is told. */
import type { ReadableByteStreamController } from "node:stream/web";
import { ignore, onAbortWeakly } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";
import { toPublicError } from "../input/error.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { permittedFile } from "./access.ts";
import { type Leftovers, releaseLeftovers, watchForCollection } from "./leftovers.ts";
import { RuntimeSource } from "./runtime_source.ts";
import { canUseLibc, type Source } from "./source_and_sink.ts";
import { WorkerSource } from "./worker_source.ts";

/** The checked arguments of a read. */
export interface ReadArguments {
  readonly file: AnchoredFile;
  /** With null, it starts at the file's position. */
  readonly offset: number | null;
  readonly length: number;
  readonly chunkSize: number;
  readonly limiter: RateLimiter;
}

function createSource(
  { file, offset, length, limiter }: ReadArguments,
  signal: AbortSignal,
): Source {
  if (!canUseLibc(file)) return new RuntimeSource(file, offset, length, signal);
  const maxLookAhead = limiter.sliceBytes;
  return new WorkerSource(
    { file: permittedFile(file, "read"), offset, length, maxLookAhead },
    signal,
  );
}

/** The argument for the constructor of `ReadableStream`. The file is opened at the first read. */
export class UnderlyingSource {
  readonly type = "bytes";
  readonly #args: ReadArguments;
  readonly #userSignal: AbortSignal | undefined;
  /** Aborted when the stream is cancelled, or by the caller's signal. */
  readonly #aborter = new AbortController();
  readonly #leftovers: Leftovers;
  #controller!: ReadableByteStreamController;
  #source: Source | undefined;
  #pulling: Promise<void> | undefined;
  #consumed = 0;

  constructor(args: ReadArguments, signal: AbortSignal | undefined) {
    this.#args = args;
    this.#userSignal = signal;
    this.#leftovers = { stopListening: ignore, releaseWorkingDirectory: args.file.cwd.release };
  }

  static async #onAbort(source: UnderlyingSource, reason: unknown): Promise<void> {
    await source.cancel(reason);
    source.#controller.error(reason);
  }

  start(controller: ReadableByteStreamController): void {
    this.#controller = controller;
    watchForCollection(this, this.#leftovers);
    const onAbort = UnderlyingSource.#onAbort;
    this.#leftovers.stopListening = onAbortWeakly<UnderlyingSource>(
      this.#userSignal,
      this,
      onAbort,
    );
  }

  async #closeFile(): Promise<void> {
    try {
      await this.#source?.close(this.#consumed);
    } finally {
      releaseLeftovers(this.#leftovers);
    }
  }

  /**
   * A chunk is always enqueued, and the stream copies it if the reader has brought a buffer. Filling
   * that buffer in place would strand the bytes if another reader took over meanwhile.
   */
  async #pull(): Promise<void> {
    const stopped = this.#aborter.signal;
    const controller = this.#controller;
    if (stopped.aborted) return;
    this.#source ??= createSource(this.#args, stopped);
    this.#leftovers.file = this.#source;
    const chunk = await this.#source.read(
      controller.byobRequest?.view?.byteLength ?? this.#args.chunkSize,
    );
    const size = chunk.length;
    await this.#args.limiter.consume(size, stopped);
    if (stopped.aborted) return;

    this.#consumed += size;
    if (size > 0) {
      controller.enqueue(chunk);
      if (!this.#source.isClosed) return;
    }
    await this.#closeFile();
    if (stopped.aborted) return;
    controller.close();
    // A BYOB read that is still waiting has to be given its buffer back.
    controller.byobRequest?.respond(0);
  }

  async #fail(error: unknown): Promise<void> {
    await this.#closeFile().catch(ignore);
    if (!this.#aborter.signal.aborted) throw toPublicError(error, "read", this.#args.file);
  }

  pull(): Promise<void> {
    this.#pulling = this.#pull().catch((error) => this.#fail(error));
    return this.#pulling;
  }

  async cancel(reason: unknown): Promise<void> {
    this.#aborter.abort(reason);
    await this.#pulling?.catch(ignore);
    await this.#closeFile().catch(ignore);
  }
}
