import { ignore, onAbort } from "../abort.ts";
import { type ByteRange, checkOptions, RANGE } from "../arguments.ts";
import { type FileRef, parseFile, type Target } from "../file_ref.ts";
import { keepFreedChunks } from "./allocator.ts";
import { BLOCK } from "./blocks.ts";
import { type Piece, Source } from "./source.ts";

/** Options for {@linkcode readUncached}. With an `offset`, an open file's position is left alone. */
export interface ReadOptions extends ByteRange {
  /** The size of each chunk, where that much can be had without waiting. Default: 256 KiB. */
  chunkSize?: number;
  /** Errors the stream with the signal's reason. */
  signal?: AbortSignal;
}

type Chunk = Uint8Array<ArrayBuffer>;

/** Copies pieces into chunks that the consumer may keep. */
async function* chunksOf(pieces: AsyncIterable<Piece>, size: number): AsyncGenerator<Chunk, void> {
  let partial: Chunk | undefined;
  let filled = 0;
  for await (const { bytes, isShort } of pieces) {
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + size - filled);
      at += part.length;
      const isLast = filled + part.length === size || (isShort && at === bytes.length);
      if (isLast && !partial) {
        yield new Uint8Array(part);
        continue;
      }
      (partial ??= new Uint8Array(size)).set(part, filled);
      filled += part.length;
      if (!isLast) continue;
      yield filled === size ? partial : partial.slice(0, filled);
      [partial, filled] = [undefined, 0];
    }
  }
  if (partial) yield partial.slice(0, filled);
}

async function* read(
  target: Target,
  { offset, length = Infinity, chunkSize = 256 * 1024 }: ReadOptions,
  signal: AbortSignal,
): AsyncGenerator<Chunk, void> {
  // No file has data this far out, and the sum of an offset and a size must stay exact.
  const start = offset === undefined ? null : Math.min(Number(offset), 2 ** 53 - 2 ** 31);
  const source = await Source.open(target, start, signal);
  const size = Number(chunkSize);
  let used = 0;
  try {
    for await (const chunk of chunksOf(source.pieces(Number(length), size), size)) {
      signal.throwIfAborted();
      used += chunk.length;
      if (used > BLOCK) keepFreedChunks();
      yield chunk;
    }
  } finally {
    await source.close(used);
  }
}

/**
 * Reads a file and leaves the page cache as it was: pages that were cached stay, and those that
 * the stream brought in are gone once it ends, fails, or is cancelled or aborted.
 *
 * A path is opened at the first read, so that is when a `FadviseError` comes. Where advice cannot
 * be given, the bytes are still right. On Deno a path needs `--allow-read`, and the advice
 * `--allow-ffi`.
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
  checkOptions("read", target, options, { ...RANGE, chunkSize: [1, 2 ** 30], signal: "signal" });
  const { offset, length, chunkSize, signal } = options;
  const stopper = new AbortController();
  const chunks = read(target, { offset, length, chunkSize }, stopper.signal);
  let stopListening = ignore;

  async function stop(reason: unknown): Promise<void> {
    stopListening();
    stopper.abort(reason);
    await chunks.return();
  }

  return new ReadableStream<Chunk>({
    start(controller) {
      const fail = (): void => controller.error(signal!.reason);
      stopListening = onAbort(signal, () => stop(signal!.reason).then(fail, fail));
    },
    async pull(controller) {
      const { done, value } = await chunks.next().catch((error) => {
        stopListening();
        throw error;
      });
      if (stopper.signal.aborted) return;
      if (!done) return controller.enqueue(value);
      stopListening();
      controller.close();
    },
    cancel: stop,
  }, { highWaterMark: 0 });
}
