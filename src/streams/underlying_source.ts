/** Connects a `ReadableStream` to a file. However it ends, the file is closed before anyone is told. */
import type { ReadableByteStreamController } from "node:stream/web";
import { ignore, onAbortWeakly } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";
import { toPublicError } from "../input/error.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { permittedFile } from "./access.ts";
import { canUseLibc } from "./can_use_libc.ts";
import { type Leftovers, releaseLeftovers, watchForCollection } from "./leftovers.ts";
import { RuntimeSource } from "./runtime_source.ts";
import type { Chunk, Source } from "./source.ts";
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

function createSource({ file, offset, length, limiter }: ReadArguments): Source {
  if (!canUseLibc(file)) return new RuntimeSource(file, offset, length);
  const maxLookAhead = limiter.sliceBytes;
  return new WorkerSource(
    { file: permittedFile(file, "read"), offset, length, maxLookAhead },
    file,
  );
}

/** The argument for the constructor of `ReadableStream`. The file is opened at the first read. */
export class UnderlyingSource {
  readonly type = "bytes";
  readonly #args: ReadArguments;
  readonly #userSignal: AbortSignal | undefined;
  /** Set when the stream is cancelled, or aborted by the caller's signal. */
  #isStopped = false;
  readonly #leftovers: Leftovers;
  #controller!: ReadableByteStreamController;
  #source: Source | undefined;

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

  async #closeFile(reason?: unknown): Promise<void> {
    try {
      await this.#source?.close(reason);
    } finally {
      releaseLeftovers(this.#leftovers);
    }
  }

  /** The stream itself copies a chunk to the buffer of a BYOB reader. */
  async #pull(): Promise<void> {
    const controller = this.#controller;
    if (this.#isStopped) return;
    this.#source ??= createSource(this.#args);
    this.#leftovers.file = this.#source;

    const { chunkSize, limiter } = this.#args;
    const size = (controller.byobRequest?.view as Chunk | undefined)?.length ?? chunkSize;
    let hasDelivered = false;
    function deliver(chunk: Chunk): void {
      hasDelivered = chunk.length > 0;
      // A chunk's whole buffer goes to the consumer, so a part of one has to be copied.
      if (hasDelivered) {
        controller.enqueue(chunk.length < chunk.buffer.byteLength ? chunk.slice() : chunk);
      }
    }
    await this.#source.read(size, { limiter, deliver });
    if (hasDelivered && !this.#source.isAtEnd) return;

    await this.#closeFile();
    if (this.#isStopped) return;
    controller.close();
    // A BYOB read that is still waiting has to be given its buffer back.
    controller.byobRequest?.respond(0);
  }

  async #fail(error: unknown): Promise<void> {
    await this.#closeFile().catch(ignore);
    if (!this.#isStopped) throw toPublicError(error, "read", this.#args.file);
  }

  pull(): Promise<void> {
    return this.#pull().catch((error) => this.#fail(error));
  }

  async cancel(reason: unknown): Promise<void> {
    this.#isStopped = true;
    await this.#closeFile(reason).catch(ignore);
  }
}
