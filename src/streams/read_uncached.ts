import type { ReadableByteStreamController } from "node:stream/web";
import { Pacer } from "../async/rate_limiter.ts";
import { ignore, onAbort } from "../async/abort.ts";
import { type ByteRange, checkOptions, RANGE, RATE } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import { type FileRef, parseFile, type Target } from "../input/file_ref.ts";
import { NOT_READ } from "../input/foreign_options.ts";
import { type Chunk, reachesLibc, type Source } from "./source_and_sink.ts";
import { bytesRef } from "./access.ts";
import { PlainSource } from "./runtime_source.ts";
import { HelperSource } from "./worker_source.ts";

/** Options for {@linkcode readUncached}. With an `offset`, an open file's position is left alone. */
export interface ReadOptions extends ByteRange {
  /** The size of each chunk, where that much can be had without waiting. Default: 256 KiB. */
  chunkSize?: number;
  /** The most bytes to give in a second. */
  rate?: number;
  /** Errors the stream with the signal's reason. */
  signal?: AbortSignal;
}

const RULES = {
  ...RANGE,
  ...NOT_READ,
  chunkSize: [1, 2 ** 30],
  rate: RATE,
  signal: "signal",
} as const;

/** Closes the file of a stream that is dropped half read. */
const dropped = new FinalizationRegistry<Source>((source) => source.forget().catch(ignore));

/** Apart from the stream, so that the source keeps nothing alive that would keep the stream. */
function sourceOf(target: Target, options: ReadOptions, signal: AbortSignal): Source {
  const { offset, length = Infinity } = options;
  // No file has data this far out, and the sum of an offset and a size must stay exact.
  const start = offset === undefined ? null : Math.min(Number(offset), 2 ** 53 - 2 ** 31);
  return reachesLibc(target)
    ? new HelperSource(() => bytesRef(target, "read"), start, Number(length), signal)
    : new PlainSource(target, start, Number(length), signal);
}

/**
 * Reads a file and leaves the page cache as it was: pages that were cached stay, and those that
 * the stream brought in are gone once it ends, fails, or is cancelled or aborted.
 *
 * It is a byte stream, so a BYOB reader can use one buffer for all of it. A path is opened at the
 * first read, so that is when a `FadviseError` comes. Where advice cannot be given, the bytes are
 * still right. On Deno a path needs `--allow-read`, and the advice `--allow-ffi`.
 *
 * @example
 * ```ts
 * import { createHash } from "node:crypto";
 * import { readUncached } from "@pagecache/fadvise";
 *
 * const hash = createHash("sha256");
 * for await (const chunk of readUncached("data.bin")) hash.update(chunk);
 * console.log(hash.digest("hex"));
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 */
export function readUncached(
  file: FileRef,
  options: ReadOptions = {},
): ReadableStream<Uint8Array<ArrayBuffer>> {
  const target = parseFile("read", file);
  checkOptions("read", target, options, RULES);
  const { offset, length, rate, signal } = options;
  const pacer = new Pacer(rate);
  const chunkSize = Number(options.chunkSize ?? Math.min(256 * 1024, pacer.slice ?? Infinity));
  const stopper = new AbortController();
  let source: Source | undefined;
  let pulling: Promise<void> | undefined;
  let used = 0;
  let stopListening = ignore;

  async function close(): Promise<void> {
    stopListening();
    await source?.close(used);
  }

  async function pull(controller: ReadableByteStreamController): Promise<void> {
    if (stopper.signal.aborted) return;
    source ??= sourceOf(target, { offset, length }, stopper.signal);
    const request = controller.byobRequest;
    const view = request?.view as Chunk | undefined;
    const chunk = await source.take(view?.length ?? chunkSize, view);
    const size = chunk.length;
    await pacer.spend(size, stopper.signal);
    if (stopper.signal.aborted) return;
    if (used === 0 && !source.isClosed) dropped.register(controller, source);
    used += size;
    if (size > 0 && request) request.respondWithNewView(chunk);
    else if (size > 0) controller.enqueue(chunk);
    if (size > 0 && !source.isClosed) return;
    await close();
    if (stopper.signal.aborted) return;
    controller.close();
    if (size === 0) request?.respondWithNewView(chunk);
    else controller.byobRequest?.respond(0);
  }

  async function fail(error: unknown): Promise<void> {
    await close().catch(ignore);
    if (!stopper.signal.aborted) throw explain(error, "read", target);
  }

  async function stop(reason: unknown): Promise<void> {
    stopper.abort(reason);
    await pulling?.catch(ignore);
    await close().catch(fail);
  }

  return new ReadableStream({
    type: "bytes",
    start(controller) {
      const fail = (): void => controller.error(signal!.reason);
      stopListening = onAbort(signal, () => stop(signal!.reason).then(fail));
    },
    pull: (controller) => pulling = pull(controller).catch(fail),
    cancel: stop,
  }) as ReadableStream<Chunk>;
}
