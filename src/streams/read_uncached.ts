import { RateLimiter } from "../async/rate_limiter.ts";
import { type ByteRange, checkOptions, RANGE_RULES } from "../input/arguments.ts";
import { anchor, type FileRef, parseFile } from "../input/file_ref.ts";
import { FOREIGN_READ_OPTIONS } from "../input/foreign_options.ts";
import { UnderlyingSource } from "./underlying_source.ts";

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
  ...RANGE_RULES,
  ...FOREIGN_READ_OPTIONS,
  chunkSize: { min: 1, max: 2 ** 30 },
  rate: "rate",
  signal: "signal",
} as const;

const DEFAULT_CHUNK_BYTES = 256 * 1024;
/** No file has data this far out, and the sum of an offset and a size has to stay exact. */
const MAX_START = 2 ** 53 - 2 ** 31;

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
  const checked = parseFile("read", file);
  checkOptions("read", checked, options, RULES);
  const { offset, length = Infinity, chunkSize, rate, signal } = options;
  const limiter = new RateLimiter(rate);
  const source = new UnderlyingSource({
    file: anchor(checked),
    offset: offset === undefined ? null : Math.min(Number(offset), MAX_START),
    length: Number(length),
    chunkSize: Number(chunkSize ?? Math.min(DEFAULT_CHUNK_BYTES, limiter.sliceBytes ?? Infinity)),
    limiter,
  }, signal);
  return new ReadableStream(source) as ReadableStream<Uint8Array<ArrayBuffer>>;
}
