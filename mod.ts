/**
 * Linux keeps the files that you read and write in spare memory, which is called the page cache. The kernel
 * cannot know which of them you will need again, so one large file can push out the data that matters.
 * This package lets you tell it, from Deno, Bun or Node 26. It calls libc through the runtime's own FFI,
 * has no dependencies, and needs no root.
 *
 * @example Read a large file once, and leave the cache as it was
 * ```ts
 * import { readUncached, residency } from "@pagecache/fadvise";
 *
 * let bytes = 0;
 * for await (const chunk of readUncached("data.bin")) bytes += chunk.length;
 *
 * const { cached, pages } = await residency("data.bin");
 * console.log(`Read ${bytes} bytes, and ${cached} of ${pages} pages are cached`);
 * ```
 *
 * On Deno, run that with `deno run --allow-ffi -RW main.ts`. Importing the package does nothing by itself.
 *
 * | To                                           | Use                                                                            |
 * | -------------------------------------------- | ------------------------------------------------------------------------------ |
 * | Read, write or copy a file that is used once | {@linkcode readUncached}, {@linkcode writeUncached}, {@linkcode copyUncached}  |
 * | Do the same for code that is not yours       | {@linkcode patchFs}, {@linkcode guardCache}                                    |
 * | See what is cached                           | {@linkcode residency}, {@linkcode cachedRanges}                                |
 * | Load or drop a file, or a whole directory    | {@linkcode prefetch}, {@linkcode evict}, {@linkcode cacheTree}                 |
 * | Get the cache back after a restart           | {@linkcode saveSnapshot}, {@linkcode restoreSnapshot}                          |
 * | Hold a file in memory                        | {@linkcode lockPages}                                                          |
 * | Make the bare `posix_fadvise` call           | {@linkcode fadvise}, {@linkcode fadviseSync}, {@linkcode posixFadvise}         |
 *
 * The package has three more modules. `@pagecache/fadvise/fs` and `@pagecache/fadvise/fs/promises` stand in for
 * the functions of `node:fs`. `@pagecache/fadvise/register`, given to `--preload`, calls `patchFs` for an
 * unchanged program.
 *
 * It is made for Linux. Elsewhere {@linkcode isSupported} is false: `fadvise` then does nothing, the streams
 * just move the bytes, and the functions that measure fail with `ENOSYS`.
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
