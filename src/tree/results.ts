/** What `cacheTree` does to one file, and how that adds up. */
import type { CacheChange } from "../cache/change.ts";
import { evictFile, type EvictOptions } from "../cache/evict.ts";
import { count, type PagedFile } from "../cache/measure.ts";
import { prefetchFile, type PrefetchOptions } from "../cache/prefetch.ts";
import { clip, pagesIn } from "../cache/span.ts";
import { pageSize } from "../sys/pages.ts";
import type { Task } from "../sys/task.ts";

/** What to do to each file: measure it, drop it or load it. */
export type TreeAction = "status" | "evict" | "prefetch";

/** One file of a tree. Its fields mean what they do in `Residency` and `CacheChange`. */
export type TreeFile<Action extends TreeAction = TreeAction> =
  & { path: string; size: number; pages: number; dirty: number | null }
  & (Action extends "status" ? { cached: number | null } : CacheChange);

/** The sums over a tree. The `unknown` files add nothing to `cached`, `before` or `after`. */
export type TreeTotal<Action extends TreeAction = TreeAction> =
  & { files: number; directories: number; size: number; pages: number; unknown: number }
  & (Action extends "status" ? { cached: number } : { before: number; after: number });

/** @internal Does the action to an open file. */
export function* act(
  action: TreeAction,
  path: string,
  file: PagedFile,
  options: EvictOptions & PrefetchOptions,
): Task<TreeFile> {
  const { size } = file;
  if (action === "status") {
    const span = clip(options, size);
    const { cached, dirty } = yield* count(file, span);
    return { path, size, pages: pagesIn(span, pageSize()), cached, dirty };
  }
  const { change, dirty } = yield* (action === "evict" ? evictFile : prefetchFile)(file, options);
  return { path, size, ...change, dirty };
}

/** The total of no files. */
export function emptyTotal(action: TreeAction): TreeTotal {
  const counts = action === "status" ? { cached: 0 } : { before: 0, after: 0 };
  return { files: 0, directories: 0, size: 0, pages: 0, ...counts, unknown: 0 };
}

/** Adds a file to a total of the same action. */
export function addTo(total: TreeTotal, file: TreeFile): void {
  total.files++;
  total.size += file.size;
  total.pages += file.pages;
  if ("cached" in total && "cached" in file && file.cached !== null) {
    total.cached += file.cached;
  } else if ("after" in total && "after" in file && file.before !== null && file.after !== null) {
    total.before += file.before;
    total.after += file.after;
  } else total.unknown++;
}
