/** Drops a range, writes back the pages that would stay, and says why any still do. */
import { pageSize } from "../../sys/cache/pages.ts";
import { SystemError } from "../../sys/errno.ts";
import { changedMsOf } from "../../sys/files/stat.ts";
import type { PagedFile } from "../file.ts";
import {
  alignDown,
  alignOutward,
  alignUp,
  intersect,
  pagesIn,
  type Span,
  subtract,
} from "../span.ts";
import type { Reason } from "./cache_change.ts";
import { drop, writeBack } from "./drop.ts";
import { dropOnceReleased, dropOnceWritten, dropStored } from "./drop_written.ts";
import {
  type Action,
  hasMoreSlices,
  type Job,
  resultOf,
  type Selection,
  takeLargeSlice,
} from "./job.ts";
import {
  addCount,
  addCounts,
  countPages,
  countPagesOfAll,
  type PageCounts,
  ZERO_COUNTS,
} from "./measure.ts";

/** Asks for a range to be dropped. */
export interface EvictRequest extends Selection {
  readonly action: "evict";
  /** Whether to wait for dirty pages to be written, so that they can go too. Default: true. */
  readonly flush?: boolean;
  /**
   * Set by a caller that drops behind another writer since this time. In a file that has changed since then,
   * only stored pages go, and a write error stays with the kernel for that writer to meet.
   */
  readonly othersWriteSinceMs?: number;
}

interface EvictState {
  /** The pages that were found cached so far. */
  before: number | null;
  /** Whether any page was seen dirty or being written. */
  sawDirtyPages: boolean;
}

function hasDirtyPages({ dirty, writeback }: PageCounts): boolean {
  return Boolean(dirty || writeback);
}

/** A folio is at most what one page of 8-byte table entries maps: 2 MiB with 4 KiB pages. */
function maxFolioBytes(): number {
  return pageSize() * pageSize() / 8;
}

/** Whether the pages on both sides of an offset are cached, as they are if a folio crosses it. */
function mayFolioCross(file: PagedFile, offset: number): boolean {
  if (offset === 0 || offset >= file.size) return false;
  const around = { start: offset - 1, end: offset + 1 };
  return countPages(file, around).cached === pagesIn(around, pageSize());
}

/** Whether every page that is left could belong to a page or folio that reaches outside the span. */
function isOnlyLeftAtEdges(file: PagedFile, { start, end }: Span): boolean {
  if (mayFolioCross(file, start)) start = alignUp(start, maxFolioBytes());
  if (mayFolioCross(file, end)) end = alignDown(end, maxFolioBytes());
  return countPages(file, { start, end }).cached === 0;
}

function whyPagesStayed(job: Job<EvictRequest, EvictState>, after: PageCounts): Reason {
  const { file, wanted, state, request: { flush = true } } = job;
  if (file.storage === "memory") return "memory-backed";
  if (flush ? hasDirtyPages(after) : state.sawDirtyPages) return "dirty";
  if (wanted.every((span) => isOnlyLeftAtEdges(file, span))) return "shared-page";
  return !flush && after.dirty === null ? "dirty-or-in-use" : "in-use";
}

/** A way to drop a span: at once, and again if pages have stayed that may be dirty. */
interface Dropping {
  readonly now: (file: PagedFile, span: Span) => void;
  readonly onceWritten: ((file: PagedFile, span: Span) => void) | undefined;
}

function dropOrThrow(file: PagedFile, span: Span): void {
  const error = drop(file, span);
  if (error !== 0) throw new SystemError(error, "posix_fadvise");
}

function writeBackAndDrop(file: PagedFile, span: Span): void {
  writeBack(file, span);
  dropOrThrow(file, span);
  dropOnceReleased(file, [span], () => drop(file, span));
}

function droppingFor(
  file: PagedFile,
  { flush = true, othersWriteSinceMs }: EvictRequest,
): Dropping {
  if (othersWriteSinceMs === undefined) {
    return { now: dropOrThrow, onceWritten: flush ? writeBackAndDrop : undefined };
  }
  const isOutput = changedMsOf(file.fd) >= othersWriteSinceMs;
  // On overlayfs, the write-back of stored pages alone can be started without a wait.
  const waits = flush || (isOutput && file.storage === "overlay");
  return {
    now: isOutput ? (file, span) => dropStored(file, [span]) : dropOrThrow,
    onceWritten: waits ? (file, span) => dropOnceWritten(file, [span]) : undefined,
  };
}

/** Drops one span. With `flush`, pages that stay because they may be dirty are written back first. */
function evictSpan(
  file: PagedFile,
  span: Span,
  request: EvictRequest,
): EvictState & { after: PageCounts } {
  const before = countPages(file, span);
  if (before.cached === 0) return { before: 0, after: before, sawDirtyPages: false };
  const { now, onceWritten } = droppingFor(file, request);
  now(file, span);
  let after = countPages(file, span);
  // Write-back has been started, so a page that had to be skipped may be clean by now.
  const sawDirtyPages = hasDirtyPages(before) || hasDirtyPages(after);
  const mayBeDirty = sawDirtyPages || after.dirty === null;
  if (onceWritten && after.cached !== 0 && mayBeDirty) {
    onceWritten(file, span);
    after = countPages(file, span);
  }
  return { before: before.cached, after, sawDirtyPages };
}

/** Drops pages. */
export const EVICT: Action<EvictRequest, EvictState> = {
  start: () => ({ before: 0, sawDirtyPages: false }),
  runSlice(job) {
    const { file, state, request } = job;
    const isFirstSlice = job.done === 0;
    let leftInSlice = ZERO_COUNTS;
    for (const part of takeLargeSlice(job)) {
      const { before, after, sawDirtyPages } = evictSpan(file, part, request);
      state.before = addCount(state.before, before);
      state.sawDirtyPages ||= sawDirtyPages;
      leftInSlice = addCounts(leftInSlice, after);
    }
    if (hasMoreSlices(job)) return undefined;
    // Earlier slices may have been loaded again since, so a long job counts once more.
    const after = isFirstSlice ? leftInSlice : countPagesOfAll(file, job.wanted);
    const reason = after.cached ? whyPagesStayed(job, after) : undefined;
    return resultOf(job, state.before, after, reason);
  },
};

/**
 * Drops all of a span but the `kept` parts, and returns how many pages stayed that should have gone.
 * A folio that is only partly kept goes whole.
 */
export function evictAllExcept(file: PagedFile, span: Span, kept: readonly Span[]): number {
  let stayed = 0;
  for (const gap of subtract(span, kept)) {
    const { after } = evictSpan(file, gap, { action: "evict" });
    if (!after.cached) continue;
    const [wholeFolios] = intersect([alignOutward(gap, maxFolioBytes())], span);
    evictSpan(file, wholeFolios!, { action: "evict" });
    stayed += countPages(file, gap).cached ?? 0;
  }
  return stayed;
}
