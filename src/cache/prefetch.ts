import { type ByteRange, checkOptions, type Progress, RANGE } from "../arguments.ts";
import { type FileRef, parseFile } from "../file_ref.ts";
import { check } from "../sys/errno.ts";
import { ADVICE, tryFadvise } from "../sys/fadvise.ts";
import { pread } from "../sys/io.ts";
import { pageSize, populate } from "../sys/pages.ts";
import { all, type Task } from "../sys/task.ts";
import { withFile } from "../with_file.ts";
import type { CacheChange, Outcome, Reason } from "./change.ts";
import { count, inspect, type PagedFile } from "./measure.ts";
import { clip, MiB, outward, pagesIn, type Span, windows } from "./span.ts";

/** Options for {@linkcode prefetch}. */
export interface PrefetchOptions extends ByteRange {
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called as each part of the range is in the cache. */
  onProgress?: (progress: Progress) => void;
}

const WINDOW = 8 * MiB;

/** WILLNEED is cut short at the device's limit, which is rarely less than this. */
const WILLNEED_STEP = 128 * 1024;

/** Where the bytes of plain reads go. Nobody looks, so all threads share it. */
let discard: Uint8Array | undefined;

/** Plain reads tell an error from the end of the file, and work where mapping does not. */
function* readThrough(fd: number, { start, end }: Span): Task<boolean> {
  discard ??= new Uint8Array(new SharedArrayBuffer(MiB));
  while (start < end) {
    const size = check(yield* pread(fd, discard, Math.min(MiB, end - start), start), "pread");
    if (size === 0) return false;
    start += size;
  }
  return true;
}

/** Gets a window into the cache. The kernel skips what is there. False at the end of the file. */
function* load({ fd, storage }: PagedFile, window: Span, readsAhead: boolean): Task<boolean> {
  // Mapping a hole in a memory-backed file would allocate it.
  if (storage === "memory") return yield* readThrough(fd, window);
  const pages = outward(window, pageSize());
  if (!readsAhead) {
    const steps = [...windows(pages, WILLNEED_STEP)];
    yield* all(steps.map(({ start, end }) => tryFadvise(fd, start, end - start, ADVICE.willneed)));
  }
  const access = readsAhead ? "sequential" : "random";
  return (yield* populate(fd, pages.start, pages.end - pages.start, access)) ||
    (yield* readThrough(fd, window));
}

/** @internal Prefetches a range of an open file. */
export function* prefetchFile(file: PagedFile, options: PrefetchOptions): Task<Outcome> {
  const span = clip(options, file.size);
  const total = span.end - span.start;
  // Readahead is faster, as it uses large folios. But it overshoots, unless the file ends first.
  const readsAhead = span.end === file.size && total > WINDOW;
  const before = yield* count(file, span);
  for (const window of windows(span, WINDOW)) {
    options.signal?.throwIfAborted();
    if (!(yield* load(file, window, readsAhead))) break;
    options.onProgress?.({ done: window.end - span.start, total });
  }
  options.signal?.throwIfAborted();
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
    return (yield* prefetchFile(yield* inspect(fd), { offset, length, signal, onProgress })).change;
  });
}
