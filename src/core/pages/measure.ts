/** Asks the kernel what is cached, through whichever call tells the truth about the file. */
import {
  type CacheStat,
  cachestat,
  hasCachestat,
  hasSeccompFilter,
  mincore,
  pageSize,
} from "../../sys/cache/pages.ts";
import type { PagedFile } from "../file.ts";
import {
  alignDown,
  alignOutward,
  alignUp,
  appendSpan,
  bytesIn,
  MiB,
  pagesIn,
  type Span,
  splitAtMultiples,
} from "../span.ts";

/** Counts of pages. Each is null if the kernel will not tell. */
export type PageCounts = { readonly [Name in keyof CacheStat]: number | null };

/** The counts of an empty range. */
export const ZERO_COUNTS: PageCounts = {
  cached: 0,
  dirty: 0,
  writeback: 0,
  evicted: 0,
  recentlyEvicted: 0,
};

/** The counts of a file whose pages cannot be seen. */
export const UNKNOWN_COUNTS: PageCounts = {
  cached: null,
  dirty: null,
  writeback: null,
  evicted: null,
  recentlyEvicted: null,
};

/** mincore needs a mapping, and a byte for each page, so it is given this much at a time. */
const MINCORE_BYTES = 256 * MiB;

/** On overlayfs and FUSE, cachestat succeeds with the counts of an inode that may have no pages. */
export function canUseCachestat({ storage }: PagedFile): boolean {
  return storage !== "overlay" && storage !== "fuse" && storage !== "zfs" && hasCachestat();
}

/** Where mincore will not tell, it calls every page cached, even one far past the end of the file. */
function doesMincoreLie({ fd, size }: PagedFile): boolean {
  const pages = mincore(fd, alignUp(size, pageSize()) + 2 ** 40, pageSize());
  return pages === null || (pages[0]! & 1) === 1;
}

/** Adds the cached parts of a page-aligned span to `found`. False if the kernel will not tell. */
function findByMincore(file: PagedFile, span: Span, found: Span[]): boolean {
  // ZFS keeps its data in a cache of its own.
  if (file.fd < 0 || file.storage === "zfs") return false;
  const page = pageSize();
  for (const { start, end } of splitAtMultiples(span, MINCORE_BYTES)) {
    const pages = mincore(file.fd, start, end - start);
    if (!pages) return false;
    for (let index = 0; index < pages.length; index++) {
      const first = index;
      while (index < pages.length && pages[index]! & 1) index++;
      if (index === first) continue;
      if (index - first === pages.length && doesMincoreLie(file)) return false;
      appendSpan(found, { start: start + first * page, end: start + index * page });
    }
  }
  return true;
}

/** Finds the cached parts by halving the span until each part is wholly cached or not cached at all. */
function findByCachestat(
  file: PagedFile,
  span: Span,
  found: Span[],
  mayUseMincore = !hasSeccompFilter(),
): boolean {
  const { start, end } = span;
  const cached = cachestat(file.fd, start, end - start)?.cached;
  if (cached === undefined) return false;
  if (cached === 0) return true;
  if (cached * pageSize() >= end - start) {
    appendSpan(found, span);
    return true;
  }
  // mincore is far faster on scattered pages.
  const suitsMincore = mayUseMincore && end - start <= MINCORE_BYTES;
  if (suitsMincore && findByMincore(file, span, found)) return true;
  const middle = alignDown(start + (end - start) / 2, pageSize());
  return findByCachestat(file, { start, end: middle }, found, mayUseMincore) &&
    findByCachestat(file, { start: middle, end }, found, mayUseMincore);
}

/** Returns the cached parts of a span, as whole pages and in order, or null if they are hidden. */
export function cachedSpans(file: PagedFile, span: Span): Span[] | null {
  if (span.end <= span.start) return [];
  const found: Span[] = [];
  const find = canUseCachestat(file) ? findByCachestat : findByMincore;
  return find(file, alignOutward(span, pageSize()), found) ? found : null;
}

/** Returns the parts of a page-aligned span that are cached or being read. It needs cachestat. */
export function cachedOrLoadingSpans(file: PagedFile, span: Span): Span[] {
  const found: Span[] = [];
  findByCachestat(file, span, found, false);
  return found;
}

/** Counts the pages that a span touches. To cachestat, a page that is being read is cached. */
export function countPages(file: PagedFile, span: Span): PageCounts {
  if (span.end <= span.start) return ZERO_COUNTS;
  if (canUseCachestat(file)) {
    return cachestat(file.fd, span.start, span.end - span.start) ?? UNKNOWN_COUNTS;
  }
  const spans = cachedSpans(file, span);
  return spans ? { ...UNKNOWN_COUNTS, cached: bytesIn(spans) / pageSize() } : UNKNOWN_COUNTS;
}

/** Adds two counts. The sum is unknown if either is. */
export function addCount(a: number | null, b: number | null): number | null {
  return a === null || b === null ? null : a + b;
}

/** Adds the counts of two spans. */
export function addCounts(a: PageCounts, b: PageCounts): PageCounts {
  if (a === ZERO_COUNTS) return b;
  return {
    cached: addCount(a.cached, b.cached),
    dirty: addCount(a.dirty, b.dirty),
    writeback: addCount(a.writeback, b.writeback),
    evicted: addCount(a.evicted, b.evicted),
    recentlyEvicted: addCount(a.recentlyEvicted, b.recentlyEvicted),
  };
}

/** Counts the pages of several spans. */
export function countPagesOfAll(file: PagedFile, spans: readonly Span[]): PageCounts {
  let counts = ZERO_COUNTS;
  for (const span of spans) counts = addCounts(counts, countPages(file, span));
  return counts;
}

/** Returns how many pages some spans touch, cached or not. */
export function totalPages(spans: readonly Span[]): number {
  let pages = 0;
  for (const span of spans) pages += pagesIn(span, pageSize());
  return pages;
}
