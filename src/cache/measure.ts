/** Asks the kernel what is cached, by whichever call tells the truth about this file. */
import { type CacheStat, cachestat, mincore, pageSize } from "../sys/pages.ts";
import {
  deviceSize,
  requirePages,
  type Stat,
  statFd,
  type Storage,
  storageOf,
} from "../sys/stat.ts";
import { all, type Task } from "../sys/task.ts";
import { alignUp, append, MiB, outward, type Span, windows } from "./span.ts";

/** An open regular file or block device. */
export interface PagedFile {
  readonly fd: number;
  readonly size: number;
  readonly storage: Storage;
}

/** Page counts, each null if the kernel will not tell. */
export type Counts = { readonly [Name in keyof CacheStat]: number | null };

const NONE: Counts = { cached: 0, dirty: 0, writeback: 0, evicted: 0, recentlyEvicted: 0 };

const MINCORE_WINDOW = 256 * MiB;

/** Completes what is known of an open file. Throws if it is of a kind that has no pages. */
export function* describe(fd: number, stat: Stat, storage: Storage): Task<PagedFile> {
  requirePages(stat.kind);
  // The file system that holds a device's node says nothing about its pages.
  if (stat.kind === "block device") return { fd, size: yield* deviceSize(fd), storage: "disk" };
  return { fd, size: stat.size, storage };
}

/** {@linkcode describe}, starting from nothing. */
export function* inspect(fd: number): Task<PagedFile> {
  return yield* describe(fd, ...(yield* all([statFd(fd), storageOf(fd)])));
}

/**
 * To someone who neither owns a file nor may write it, mincore calls every page cached. So it is
 * asked about a page far past the end, which cannot be.
 */
function* mincoreIsTruthful({ fd, size }: PagedFile): Task<boolean> {
  const pages = yield* mincore(fd, alignUp(size, pageSize()) + 2 ** 40, pageSize());
  return pages !== null && (pages[0]! & 1) === 0;
}

/** Reports runs of cached pages in order, perhaps in pieces. False if the kernel will not tell. */
function* scan(file: PagedFile, span: Span, report: (run: Span) => void): Task<boolean> {
  if (!(yield* mincoreIsTruthful(file))) return false;
  const page = pageSize();
  for (const { start, end } of windows(outward(span, page), MINCORE_WINDOW)) {
    const pages = yield* mincore(file.fd, start, end - start);
    if (!pages) return false;
    findRuns(pages, (from, to) => report({ start: start + from * page, end: start + to * page }));
  }
  return true;
}

function findRuns(pages: Uint8Array, report: (from: number, to: number) => void): void {
  for (let i = 0; i < pages.length; i++) {
    const from = i;
    while (i < pages.length && pages[i]! & 1) i++;
    if (i > from) report(from, i);
  }
}

/** The counts, where they can be had at once. Pages that are still being read count as cached. */
function* quickCount({ fd, storage }: PagedFile, { start, end }: Span): Task<Counts | null> {
  if (end <= start) return NONE; // To cachestat, a length of 0 is the whole file.
  // On a stacked file system it succeeds, with the counts of an inode that never has pages.
  return storage === "stacked" ? null : yield* cachestat(fd, start, end - start);
}

/** Counts the pages that a span touches. */
export function* count(file: PagedFile, span: Span): Task<Counts> {
  const counts = yield* quickCount(file, span);
  if (counts) return counts;
  let bytes = 0;
  const isKnown = yield* scan(file, span, ({ start, end }) => bytes += end - start);
  const cached = isKnown ? bytes / pageSize() : null;
  return { cached, dirty: null, writeback: null, evicted: null, recentlyEvicted: null };
}

/** The runs of cached pages that a span touches, in order, or null if the kernel will not tell. */
export function* cachedSpans(file: PagedFile, span: Span): Task<Span[] | null> {
  if ((yield* quickCount(file, span))?.cached === 0) return [];
  const spans: Span[] = [];
  const isKnown = yield* scan(file, span, (run) => append(spans, run));
  return isKnown ? spans : null;
}
