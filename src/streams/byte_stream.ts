/** Connects a `ReadableStream` to a file. However it ends, the file is closed before anyone is told. */
import type { ReadableByteStreamController } from "node:stream/web";
import { ignore, onAbort } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";
import { toPublicError } from "../input/error.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { permittedFile } from "./access.ts";
import { RuntimeSource } from "./runtime_source.ts";
import { canUseLibc, type Chunk, type Source } from "./source_and_sink.ts";
import { WorkerSource } from "./worker_source.ts";

/** The checked arguments of a read. */
export interface ReadArguments {
  readonly file: CheckedFile;
  /** With null, it starts at the file's position. */
  readonly offset: number | null;
  readonly length: number;
  readonly chunkSize: number;
  readonly limiter: RateLimiter;
}

/** Closes the file of a stream that is collected half read. */
const unclosedSources = new FinalizationRegistry<Source>((source) => source.forget().catch(ignore));

/** It is apart from the stream, so that the source holds nothing that would keep the stream alive. */
function createSource(
  { file, offset, length, limiter }: ReadArguments,
  signal: AbortSignal,
): Source {
  if (!canUseLibc(file)) return new RuntimeSource(file, offset, length, signal);
  const maxLookAhead = limiter.sliceBytes;
  const getOptions = () => ({ file: permittedFile(file, "read"), offset, length, maxLookAhead });
  return new WorkerSource(getOptions, signal);
}

/** Returns a byte stream of a file, which is opened at the first read. */
export function createByteStream(args: ReadArguments, signal?: AbortSignal): ReadableStream<Chunk> {
  /** Aborted when the stream is cancelled, or by the caller's signal. */
  const aborter = new AbortController();
  const stopped = aborter.signal;
  let source: Source | undefined;
  let pulling: Promise<void> | undefined;
  let consumed = 0;
  let stopListening = ignore;

  async function closeSource(): Promise<void> {
    stopListening();
    await source?.close(consumed);
  }

  async function pull(controller: ReadableByteStreamController): Promise<void> {
    if (stopped.aborted) return;
    source ??= createSource(args, stopped);
    const byobRequest = controller.byobRequest;
    const view = byobRequest?.view as Chunk | undefined;
    const chunk = await source.read(view?.length ?? args.chunkSize, view);
    const size = chunk.length;
    await args.limiter.consume(size, stopped);
    if (stopped.aborted) return;

    if (consumed === 0 && !source.isClosed) unclosedSources.register(controller, source);
    consumed += size;
    if (size > 0) {
      if (byobRequest) byobRequest.respondWithNewView(chunk);
      else controller.enqueue(chunk);
      if (!source.isClosed) return;
    }

    await closeSource();
    if (stopped.aborted) return;
    controller.close();
    // A BYOB read that is still waiting has to be given its buffer back.
    if (size === 0) byobRequest?.respondWithNewView(chunk);
    else controller.byobRequest?.respond(0);
  }

  async function fail(error: unknown): Promise<void> {
    await closeSource().catch(ignore);
    if (!stopped.aborted) throw toPublicError(error, "read", args.file);
  }

  async function stop(reason: unknown): Promise<void> {
    aborter.abort(reason);
    await pulling?.catch(ignore);
    await closeSource().catch(ignore);
  }

  return new ReadableStream({
    type: "bytes",
    start(controller) {
      stopListening = onAbort(signal, async () => {
        await stop(signal!.reason);
        controller.error(signal!.reason);
      });
    },
    pull(controller) {
      pulling = pull(controller).catch(fail);
      return pulling;
    },
    cancel: stop,
  }) as ReadableStream<Chunk>;
}
