/** Asks the kernel what is cached, by whichever call tells the truth about this file. */
import {
  type CacheStat,
  cachestat,
  hasCachestat,
  hasFilter,
  mincore,
  pageSize,
} from "../../sys/pages.ts";
import type { PagedFile } from "../file.ts";
import { alignDown, alignUp, append, bytesIn, MiB, outward, type Span, windows } from "../span.ts";

/** Page counts, each null if the kernel will not tell. */
export type Counts = { readonly [Name in keyof CacheStat]: number | null };

/** The counts of an empty range. */
export const NONE: Counts = { cached: 0, dirty: 0, writeback: 0, evicted: 0, recentlyEvicted: 0 };

/** The counts of a file whose pages cannot be seen. */
export const UNKNOWN: Counts = {
  cached: null,
  dirty: null,
  writeback: null,
  evicted: null,
  recentlyEvicted: null,
};

const MINCORE_WINDOW = 256 * MiB;

/** On overlayfs and FUSE, cachestat succeeds with the counts of an inode that may have no pages. */
export function takesCachestat({ storage }: PagedFile): boolean {
  return storage !== "overlay" && storage !== "fuse" && storage !== "zfs" && hasCachestat();
}

/** mincore calls every page cached where it will not tell. A page far past the end cannot be. */
function mincoreLies({ fd, size }: PagedFile): boolean {
  const pages = mincore(fd, alignUp(size, pageSize()) + 2 ** 40, pageSize());
  return pages === null || (pages[0]! & 1) === 1;
}

/** Adds the runs of cached pages in a page-aligned span. False if the kernel will not tell. */
function scan(file: PagedFile, span: Span, runs: Span[]): boolean {
  // ZFS keeps its data in a cache of its own.
  if (file.fd < 0 || file.storage === "zfs") return false;
  const page = pageSize();
  for (const { start, end } of windows(span, MINCORE_WINDOW)) {
    const pages = mincore(file.fd, start, end - start);
    if (!pages) return false;
    for (let i = 0; i < pages.length; i++) {
      const from = i;
      while (i < pages.length && pages[i]! & 1) i++;
      if (i - from === pages.length && mincoreLies(file)) return false;
      if (i > from) append(runs, { start: start + from * page, end: start + i * page });
    }
  }
  return true;
}

/** The same by cachestat, which settles a span that is all hot or all cold in one call. */
function bisect(file: PagedFile, span: Span, runs: Span[], mayScan = !hasFilter()): boolean {
  const { start, end } = span;
  const cached = cachestat(file.fd, start, end - start)?.cached;
  if (cached === undefined) return false;
  const isHot = cached * pageSize() >= end - start;
  if (isHot) append(runs, span);
  if (isHot || cached === 0) return true;
  // mincore is far faster on scattered pages, where it is sure to be allowed and the file readable.
  if (end - start <= MINCORE_WINDOW && mayScan && scan(file, span, runs)) return true;
  const middle = alignDown(start + (end - start) / 2, pageSize());
  return bisect(file, { start, end: middle }, runs, mayScan) &&
    bisect(file, { start: middle, end }, runs, mayScan);
}

/** The runs of cached pages that a span touches, in order, or null if the kernel will not tell. */
export function cachedSpans(file: PagedFile, span: Span): Span[] | null {
  const runs: Span[] = [];
  if (span.end <= span.start) return runs;
  return (takesCachestat(file) ? bisect : scan)(file, outward(span, pageSize()), runs)
    ? runs
    : null;
}

/** The runs of a page-aligned span that are cached or still being read. It needs cachestat. */
export function presentSpans(file: PagedFile, span: Span): Span[] {
  const runs: Span[] = [];
  bisect(file, span, runs, false);
  return runs;
}

/** Counts the pages that a span touches. To cachestat, one that is still being read is cached. */
export function count(file: PagedFile, span: Span): Counts {
  if (span.end <= span.start) return NONE;
  if (takesCachestat(file)) return cachestat(file.fd, span.start, span.end - span.start) ?? UNKNOWN;
  const runs = cachedSpans(file, span);
  return runs ? { ...UNKNOWN, cached: bytesIn(runs) / pageSize() } : UNKNOWN;
}

/** The counts of two spans together. */
export function sum(a: Counts, b: Counts): Counts {
  if (a === NONE) return b;
  const both = { ...a };
  for (const name of Object.keys(NONE) as (keyof Counts)[]) {
    both[name] = a[name] === null || b[name] === null ? null : a[name] + b[name];
  }
  return both;
}

/** The counts of several spans. */
export function countAll(file: PagedFile, spans: readonly Span[]): Counts {
  let counts = NONE;
  for (const span of spans) counts = sum(counts, count(file, span));
  return counts;
}
