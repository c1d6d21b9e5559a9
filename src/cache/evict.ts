import type { CacheChange } from "../core/pages/cache_change.ts";
import { checkOptions, SYNC_RULES } from "../input/arguments.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { runJob, runJobSync, toCacheChange } from "./run_job.ts";
import { type ByteRanges, RANGES_RULES, selectionOf } from "./selection.ts";

/** Options for {@linkcode evict}. */
export interface EvictOptions extends ByteRanges {
  /** Whether to write dirty pages back, and wait, when they would otherwise stay. Default: true. */
  flush?: boolean;
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
}

/**
 * Drops a range of a file or block device from the page cache, and measures what went.
 *
 * Pages that stay are no error: `after` counts them and `reason` says why. The pages go for every
 * process. On Deno this needs `--allow-ffi`, and for a path `--allow-read`.
 *
 * @example
 * ```ts
 * import { evict } from "@pagecache/fadvise";
 *
 * const { after, reason } = await evict("data.bin");
 * if (reason) console.warn(`${after} pages stayed: ${reason}`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, a write-back included.
 */
export async function evict(file: FileRef, options: EvictOptions = {}): Promise<CacheChange> {
  const checked = parseFile("evict", file);
  checkOptions("evict", checked, options, { ...RANGES_RULES, flush: "boolean", signal: "signal" });
  const { flush, signal } = options;
  const request = { action: "evict", ...selectionOf("evict", checked, options), flush } as const;
  return toCacheChange(await runJob("evict", checked, request, { signal }));
}

/**
 * {@linkcode evict} on this thread, for a benchmark's hook that cannot await.
 *
 * @example
 * ```ts
 * import { evictSync } from "@pagecache/fadvise";
 *
 * if (evictSync("data.bin").after !== 0) console.warn("The file is not cold.");
 * ```
 */
export function evictSync(file: FileRef, options: Omit<EvictOptions, "signal"> = {}): CacheChange {
  const checked = parseFile("evict", file);
  const rules = { ...RANGES_RULES, ...SYNC_RULES, flush: "boolean" } as const;
  checkOptions("evict", checked, options, rules);
  const selection = selectionOf("evict", checked, options);
  const request = { action: "evict", ...selection, flush: options.flush } as const;
  return toCacheChange(runJobSync("evict", checked, request));
}
