/** What `cacheTree` reports of one file, and how that adds up. */
import { toCacheChange } from "../cache/run_job.ts";
import type { JobResult } from "../core/pages/job.ts";
import type { CacheChange, Reason } from "../core/pages/cache_change.ts";

/** What to do to each file: measure it, drop it or load it. */
export type TreeAction = "status" | "evict" | "prefetch";

/** One file of a tree. Its fields mean what they do in `Residency` and `CacheChange`. */
export type TreeFile<Action extends TreeAction = TreeAction> =
  & { path: string; size: number; pages: number; dirty: number | null }
  & (Action extends "status" ? { cached: number | null; reason?: "own-cache" }
    : CacheChange & { leftOut?: number });

/**
 * The sums over a tree. The `unknown` files add nothing to `cached`, `before` or `after`. An eviction
 * or a prefetch has a `reason` if it fell short on any file. With a budget, `leftOut` counts the
 * pages that were not loaded.
 */
export type TreeTotal<Action extends TreeAction = TreeAction> =
  & { files: number; directories: number; size: number; pages: number; unknown: number }
  & (Action extends "status" ? { cached: number }
    : { before: number; after: number; reason?: Reason; leftOut?: number });

/** @internal Returns the public form of a file's result. */
export function toTreeFile(action: TreeAction, path: string, result: JobResult): TreeFile {
  const { size, pages, reason, counts: { cached, dirty } } = result;
  if (action !== "status") return { path, size, ...toCacheChange(result), dirty };
  const file = { path, size, pages, cached, dirty };
  return reason === "own-cache" ? { ...file, reason } : file;
}

/** Returns the total of no files. */
export function emptyTotal(action: TreeAction, hasBudget = false): TreeTotal {
  const counts = action === "status" ? { cached: 0 } : { before: 0, after: 0 };
  return {
    files: 0,
    directories: 0,
    size: 0,
    pages: 0,
    ...counts,
    unknown: 0,
    ...hasBudget && { leftOut: 0 },
  };
}

/** Adds a file to a total of the same action. */
export function addToTotal(total: TreeTotal, file: TreeFile): void {
  total.files++;
  total.size += file.size;
  total.pages += file.pages;
  if ("cached" in total && "cached" in file && file.cached !== null) {
    total.cached += file.cached;
  } else if ("after" in total && "after" in file && file.before !== null && file.after !== null) {
    total.before += file.before;
    total.after += file.after;
  } else {
    total.unknown++;
  }
  if ("leftOut" in total && "leftOut" in file) total.leftOut! += file.leftOut!;
  // "own-cache" is given even where nothing fell short.
  if ("after" in total && file.reason && file.reason !== "own-cache") total.reason ??= file.reason;
}
