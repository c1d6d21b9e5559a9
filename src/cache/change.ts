/**
 * Why an operation fell short.
 *
 * From `evict`:
 * - `"dirty"`: not written yet.
 * - `"in-use"`: mapped by a process, or being read.
 * - `"dirty-or-in-use"`: one of those two. Only with `flush: false`, where dirt cannot be counted.
 * - `"shared-page"`: in a page or large folio that also holds data outside the range.
 *
 * From `prefetch`:
 * - `"no-room"`: pages were read and did not stay.
 * - `"truncated"`: the file shrank.
 *
 * From both:
 * - `"memory-backed"`: on tmpfs and the like, the pages are the file and its holes have none.
 */
export type Reason =
  | "dirty"
  | "in-use"
  | "dirty-or-in-use"
  | "shared-page"
  | "no-room"
  | "truncated"
  | "memory-backed";

/** What `evict` or `prefetch` measured. */
export interface CacheChange {
  /** The pages of the file that the range touches. */
  pages: number;
  /** Those cached at the start, or null if the kernel will not tell. */
  before: number | null;
  /** Those cached at the end, likewise. */
  after: number | null;
  /** Present only if `after` is known and is not what was asked for. */
  reason?: Reason;
}

/** A change, and the dirty pages after it. */
export interface Outcome {
  readonly change: CacheChange;
  readonly dirty: number | null;
}
