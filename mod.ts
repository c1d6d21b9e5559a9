/**
 * Control of the Linux page cache, through each runtime's own FFI.
 *
 * - See what is cached: {@linkcode residency}, {@linkcode cachedRanges}.
 * - Change it, and learn what happened: {@linkcode evict}, {@linkcode prefetch}, and for directories
 *   {@linkcode cacheTree}.
 * - Keep it: {@linkcode saveSnapshot}, {@linkcode restoreSnapshot}, {@linkcode lockPages}.
 * - Move data and leave it as it was: {@linkcode readUncached}, {@linkcode writeUncached},
 *   {@linkcode copyUncached}.
 * - Do the same for code that is not yours: {@linkcode patchFs}, {@linkcode guardCache}.
 * - Make the bare call: {@linkcode fadvise}, {@linkcode posixFadvise}.
 *
 * Importing this module opens nothing and asks for no permission.
 *
 * @example
 * ```ts
 * import { fadvise } from "@pagecache/fadvise";
 *
 * await fadvise("data.bin", "dontneed");
 * ```
 *
 * @module
 */
export type { Advice } from "./src/advice/advice.ts";
export { fadvise } from "./src/advice/fadvise.ts";
export { fadviseSync } from "./src/advice/fadvise_sync.ts";
export { isSupported } from "./src/advice/is_supported.ts";
export {
  POSIX_FADV_DONTNEED,
  POSIX_FADV_NOREUSE,
  POSIX_FADV_NORMAL,
  POSIX_FADV_RANDOM,
  POSIX_FADV_SEQUENTIAL,
  POSIX_FADV_WILLNEED,
  posixFadvise,
} from "./src/advice/posix_fadvise.ts";
export type { ByteRange, Progress } from "./src/input/arguments.ts";
export { cachedRanges } from "./src/cache/cached_ranges.ts";
export type { CacheChange, Reason } from "./src/core/pages/cache_change.ts";
export { evict, type EvictOptions, evictSync } from "./src/cache/evict.ts";
export { type FsPatch, patchFs, type PatchOptions } from "./src/follow/patch_fs.ts";
export type { Keep } from "./src/follow/patch_options.ts";
export { prefetch, type PrefetchOptions, prefetchSync } from "./src/cache/prefetch.ts";
export type { ByteRanges } from "./src/cache/selection.ts";
export { type Residency, residency, residencySync } from "./src/cache/residency.ts";
export { type CacheGuard, guardCache } from "./src/guard/guard_cache.ts";
export type { GuardOptions, GuardTotal } from "./src/guard/guard_types.ts";
export { FadviseError } from "./src/input/error.ts";
export type { DenoFile, FileRef, OpenFile } from "./src/input/file_ref.ts";
export { type LockOptions, lockPages, type PageLock } from "./src/lock/lock_pages.ts";
export { restoreSnapshot } from "./src/snapshot/restore_snapshot.ts";
export type { RestoredFile, RestoreOptions, RestoreTotal } from "./src/snapshot/restore_types.ts";
export { saveSnapshot, type SnapshotOptions } from "./src/snapshot/save_snapshot.ts";
export { type CopyOptions, copyUncached } from "./src/streams/copy_uncached.ts";
export { type ReadOptions, readUncached } from "./src/streams/read_uncached.ts";
export { type WriteOptions, writeUncached } from "./src/streams/write_uncached.ts";
export { cacheTree } from "./src/tree/cache_tree.ts";
export type { Paths, TreeOptions, WalkOptions } from "./src/tree/options.ts";
export type { TreeAction, TreeFile, TreeTotal } from "./src/tree/results.ts";
