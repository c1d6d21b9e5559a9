/** Connects a `ReadableStream` to a file. However it ends, the file is closed before anyone is told. */
import type { ReadableByteStreamController } from "node:stream/web";
import { ignore, onAbortWeakly } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";
import { toPublicError } from "../input/error.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { SystemError } from "../sys/errno.ts";
import { permittedFile } from "./access.ts";
import { type Leftovers, releaseLeftovers, watchForCollection } from "./leftovers.ts";
import { RuntimeSource } from "./runtime_source.ts";
import { canUseLibc, type Chunk, type Source } from "./source_and_sink.ts";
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
   * A BYOB reader's buffer may come back filled. If a default reader has taken over meanwhile, the
   * stream holds those bytes back until a chunk is enqueued. So a file's last chunk always is, and the
   * stream copies that to any buffer that is waiting.
   */
  async #pull(): Promise<void> {
    const stopped = this.#aborter.signal;
    const controller = this.#controller;
    if (stopped.aborted) return;
    this.#source ??= createSource(this.#args, stopped);
    this.#leftovers.file = this.#source;
    const request = controller.byobRequest;
    const view = request?.view as Chunk | undefined;
    const areBytesHeldBack = !request && controller.desiredSize! < 0;
    const chunk = await this.#source.read(view?.length ?? this.#args.chunkSize, view);
    const size = chunk.length;
    const isInPlace = view?.buffer.byteLength === 0;
    await this.#args.limiter.consume(size, stopped);
    if (stopped.aborted) return;

    this.#consumed += size;
    if (size > 0) {
      if (isInPlace) request!.respondWithNewView(chunk);
      else controller.enqueue(chunk);
      if (isInPlace || !this.#source.isClosed) return;
    } else if (areBytesHeldBack) {
      throw new SystemError(
        "EIO",
        "read",
        "it shrank while one reader was taking over from another",
      );
    }
    await this.#closeFile();
    if (stopped.aborted) return;
    controller.close();
    // A BYOB read that is still waiting has to be given its buffer back.
    if (isInPlace && size === 0) request!.respondWithNewView(chunk);
    else controller.byobRequest?.respond(0);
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
