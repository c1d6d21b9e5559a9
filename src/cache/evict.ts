import type { CacheChange } from "../core/pages/cache_change.ts";
import { type ByteRange, checkOptions, RANGE_RULES, SYNC_RULES } from "../input/arguments.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { runJob, runJobSync, toCacheChange } from "./run_job.ts";

/** Options for {@linkcode evict}. */
export interface EvictOptions extends ByteRange {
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
  checkOptions("evict", checked, options, { ...RANGE_RULES, flush: "boolean", signal: "signal" });
  const { offset, length, flush, signal } = options;
  const request = { action: "evict", offset, length, flush } as const;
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
  const rules = { ...RANGE_RULES, ...SYNC_RULES, flush: "boolean" } as const;
  checkOptions("evict", checked, options, rules);
  const { offset, length, flush } = options;
  return toCacheChange(runJobSync("evict", checked, { action: "evict", offset, length, flush }));
}
