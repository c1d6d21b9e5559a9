import { RateLimiter } from "../async/rate_limiter.ts";
import type { CacheChange } from "../core/pages/cache_change.ts";
import { checkOptions, type Progress, SYNC_RULES } from "../input/arguments.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { FOREIGN_PREFETCH_OPTIONS } from "../input/foreign_options.ts";
import { runJob, runJobSync, toCacheChange } from "./run_job.ts";
import { type ByteRanges, RANGES_RULES, selectionOf } from "./selection.ts";

const RULES = { ...RANGES_RULES, ...FOREIGN_PREFETCH_OPTIONS };

/** Options for {@linkcode prefetch}. */
export interface PrefetchOptions extends ByteRanges {
  /** The most bytes to read in a second. Pages that were cached already do not count. */
  rate?: number;
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called as each part of the range is in the cache. */
  onProgress?: (progress: Progress) => void;
}

/**
 * Reads a range of a file or block device into the page cache, waits for it, and measures what
 * stayed. Only missing pages are read. With `ranges`, many are read at once.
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
  const checked = parseFile("prefetch", file);
  const rules = { ...RULES, rate: "rate", signal: "signal", onProgress: "function" } as const;
  checkOptions("prefetch", checked, options, rules);
  const selection = selectionOf("prefetch", checked, options);
  const { rate, signal, onProgress } = options;
  const limiter = new RateLimiter(rate);
  const request = { action: "prefetch", ...selection, sliceBytes: limiter.sliceBytes } as const;
  return toCacheChange(await runJob("prefetch", checked, request, { signal, limiter, onProgress }));
}

/**
 * {@linkcode prefetch} on this thread, for a benchmark's hook that cannot await.
 *
 * @example
 * ```ts
 * import { prefetchSync } from "@pagecache/fadvise";
 *
 * const { after, pages } = prefetchSync("data.bin");
 * console.log(`${after} of ${pages} pages are warm`);
 * ```
 */
export function prefetchSync(file: FileRef, range: ByteRanges = {}): CacheChange {
  const checked = parseFile("prefetch", file);
  checkOptions("prefetch", checked, range, { ...RULES, ...SYNC_RULES });
  const selection = selectionOf("prefetch", checked, range);
  return toCacheChange(runJobSync("prefetch", checked, { action: "prefetch", ...selection }));
}
