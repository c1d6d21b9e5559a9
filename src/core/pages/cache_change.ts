/** What work on a file's pages reports. */

/**
 * Why an operation fell short, or why its figures are not the whole story.
 *
 * From `evict`:
 * - `"dirty"`: not written yet.
 * - `"in-use"`: mapped by a process, or being read.
 * - `"dirty-or-in-use"`: one of those two. Only with `flush: false`, where dirty pages
 *   cannot be counted.
 * - `"shared-page"`: in a page or large folio that also holds data outside the range.
 *
 * From `prefetch`:
 * - `"no-room"`: pages were read, and memory was too short to keep them.
 * - `"reclaimed"`: something kept dropping them, with memory to spare.
 * - `"truncated"`: the file shrank.
 * - `"not-kept"`: the cache goes when the file is closed, or is never filled. That is so for a block
 *   device that nobody has open, and on a mount that does not cache, such as 9p with `cache=none`.
 * - `"over-budget"`: pages were left out, as the `budget` of a walk or a restore had been spent.
 *
 * From both:
 * - `"memory-backed"`: on tmpfs and the like, the pages are the file and its holes have none.
 * - `"own-cache"`: FUSE and ZFS have a cache of their own, which is neither seen nor reached.
 */
export type Reason =
  | "dirty"
  | "in-use"
  | "dirty-or-in-use"
  | "shared-page"
  | "no-room"
  | "reclaimed"
  | "truncated"
  | "not-kept"
  | "over-budget"
  | "memory-backed"
  | "own-cache";

/** What `evict` or `prefetch` measured. */
export interface CacheChange {
  /** The pages of the file that the range touches. */
  pages: number;
  /** The pages that were cached at the start, or null if the kernel will not tell. */
  before: number | null;
  /** The pages that were cached at the end, or null likewise. */
  after: number | null;
  /** Present if `after` is known and is not what was asked for, and always on FUSE and ZFS. */
  reason?: Reason;
}
