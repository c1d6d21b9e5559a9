import { type ByteRange, checkOptions, type Progress, RANGE } from "../arguments.ts";
import { type FileRef, parseFile } from "../file_ref.ts";
import { pageSize } from "../sys/pages.ts";
import type { Task } from "../sys/task.ts";
import { withFile } from "../with_file.ts";
import type { CacheChange, Outcome, Reason } from "./change.ts";
import { load } from "./load.ts";
import { count, inspect, type PagedFile } from "./measure.ts";
import { clip, pagesIn } from "./span.ts";

/** Options for {@linkcode prefetch}. */
export interface PrefetchOptions extends ByteRange {
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called as each part of the range is in the cache. */
  onProgress?: (progress: Progress) => void;
}

/** @internal Prefetches a range of an open file. */
export function* prefetchFile(
  file: PagedFile,
  options: PrefetchOptions,
  isOwnOpen = true,
): Task<Outcome> {
  const span = clip(options, file.size);
  const before = yield* count(file, span);
  options.signal?.throwIfAborted();
  yield* load(file, span, isOwnOpen, (position) => {
    options.onProgress?.({ done: position - span.start, total: span.end - span.start });
    options.signal?.throwIfAborted();
  });
  const { cached: after, dirty } = yield* count(file, span);

  function* reason(): Task<Reason> {
    if ((yield* inspect(file.fd)).size < span.end) return "truncated";
    return file.storage === "memory" ? "memory-backed" : "no-room";
  }
  const change = { pages: pagesIn(span, pageSize()), before: before.cached, after };
  const isShort = after !== null && after < change.pages;
  return { change: isShort ? { ...change, reason: yield* reason() } : change, dirty };
}

/**
 * Reads a range of a file or block device into the page cache, waits for it, and measures what
 * stayed. Only missing pages are read.
 *
 * Nothing pins the pages, so a range larger than memory ends with `reason: "no-room"`. On Deno this
 * needs `--allow-ffi`, and for a path `--allow-read`.
 *
 * @example
 * ```ts
 * import { prefetch } from "@pagecache/fadvise";
 *
 * await prefetch("data.bin", {
 *   signal: AbortSignal.timeout(30_000),
 *   onProgress: ({ done, total }) => console.log(`${done} of ${total} bytes`),
 * });
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, a read included.
 */
export async function prefetch(file: FileRef, options: PrefetchOptions = {}): Promise<CacheChange> {
  const target = parseFile("prefetch", file);
  checkOptions("prefetch", target, options, { ...RANGE, signal: "signal", onProgress: "function" });
  const { offset, length, signal, onProgress } = options;
  signal?.throwIfAborted();
  return await withFile("prefetch", target, function* (fd) {
    const plan = { offset, length, signal, onProgress };
    return (yield* prefetchFile(yield* inspect(fd), plan, target.path !== undefined)).change;
  });
}
