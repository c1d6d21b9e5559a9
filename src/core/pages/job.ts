/** Work on one file's pages. It is plain data, so that each slice may run on any thread. */
import { pageSize } from "../../sys/pages.ts";
import type { Mapping, PagedFile } from "../file.ts";
import type { Counts } from "./measure.ts";
import type { Reason } from "./cache_change.ts";
import { alignDown, alignUp, MiB, pagesIn, type Range, type Span } from "../span.ts";

/** What to do to a range of a file. */
export interface Order extends Range {
  readonly action: "status" | "ranges" | "evict" | "prefetch" | "lock";
  readonly flush?: boolean;
  /** Only these parts of the range, which are in order. */
  readonly only?: readonly Span[];
  /** For `"prefetch"`: first drop the rest of the range. */
  readonly exact?: boolean;
  /** Set if a prefetch is paced: it loads this much at a time, and counts what was missing. */
  readonly slice?: number;
}

/** In bytes: how far a job has come, how far it has to go, and what it has read if it is paced. */
export interface Tally {
  done: number;
  readonly total: number;
  loaded: number;
}

/** An order that is under way. */
export interface Job extends Tally {
  readonly order: Order;
  readonly file: PagedFile;
  readonly span: Span;
  /** The parts of the span to work on. */
  readonly wanted: readonly Span[];
  /** All before this has been dealt with. */
  position: number;
  /** What was found before anything was changed. */
  found: Counts;
  /** For `"ranges"`: the cached runs met. */
  readonly runs: Span[];
  /** For `"evict"`: whether any page was seen dirty or being written. */
  wasUnclean: boolean;
  /** For `"prefetch"`: how often it has gone back for pages that were lost meanwhile. */
  retries: number;
}

/** The end of a job. */
export interface Outcome extends Tally {
  readonly size: number;
  readonly pages: number;
  /** The pages that were cached at the start. */
  readonly before: number | null;
  /** The counts at the end. */
  readonly counts: Counts;
  readonly reason?: Reason;
  /** For `"lock"`: what holds the pages. Whoever gets this must unlock it. */
  readonly mapping?: Mapping;
  /** Null if they are hidden. */
  readonly runs?: Span[] | null;
}

/** Takes the next slice of a job: about `size` bytes, cut only at a multiple of that. */
export function nextParts(job: Job, size: number): Span[] {
  const parts: Span[] = [];
  let bytes = 0;
  for (const { start: first, end: last } of job.wanted) {
    if (last <= job.position) continue;
    const start = Math.max(first, job.position);
    const end = job.position = Math.min(alignDown(start, size) + size, last);
    parts.push({ start, end });
    if ((bytes += end - start) >= size || end < last) break;
  }
  job.done = Math.min(job.done + bytes, job.total);
  return parts;
}

/** A slice for work that reads nothing. It grows with the span, which may be one huge hole. */
export function nextLargeParts(job: Job): Span[] {
  return nextParts(job, alignUp(job.total / 4096 + 1, 512 * MiB));
}

/** Whether a job has no more slices to take. */
export function isThrough({ position, wanted }: Job): boolean {
  return position >= (wanted.at(-1)?.end ?? 0);
}

/** How many pages some spans touch. */
export function pagesOf(spans: readonly Span[]): number {
  let pages = 0;
  for (const span of spans) pages += pagesIn(span, pageSize());
  return pages;
}

/** Ends a job with the counts that it leaves. */
export function conclude(job: Job, counts: Counts, reason?: Reason): Outcome {
  const { file: { size, storage, path }, total, loaded } = job;
  const pages = pagesOf(job.wanted);
  if (pages > 0 && (storage === "fuse" || storage === "zfs")) reason ??= "own-cache";
  // On FUSE, our own open may have emptied the cache.
  const before = storage === "fuse" && path !== undefined && pages > 0 ? null : job.found.cached;
  return { size, pages, before, counts, reason, done: total, total, loaded };
}
