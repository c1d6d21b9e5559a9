/** Drops a range, writes back what would stay, and says why anything still does. */
import { SystemFailure } from "../../sys/errno.ts";
import { pageSize } from "../../sys/pages.ts";
import { drop, writeBack } from "./drop.ts";
import type { PagedFile } from "../file.ts";
import { conclude, isThrough, type Job, nextLargeParts, type Outcome } from "./job.ts";
import { count, countAll, type Counts, NONE, sum } from "./measure.ts";
import type { Reason } from "./cache_change.ts";
import { alignDown, alignUp, outward, pagesIn, type Span, subtract, within } from "../span.ts";

function isUnclean({ dirty, writeback }: Counts): boolean {
  return Boolean(dirty || writeback);
}

/** A folio is at most what one page of 8-byte table entries maps: 2 MiB with 4 KiB pages. */
function largestFolio(): number {
  return pageSize() * pageSize() / 8;
}

/** Whether the pages on both sides of an edge are cached, as they are if a folio lies across it. */
function isStraddled(file: PagedFile, edge: number): boolean {
  if (edge === 0 || edge >= file.size) return false;
  const around = { start: edge - 1, end: edge + 1 };
  return count(file, around).cached === pagesIn(around, pageSize());
}

/** Whether all that remains could belong to pages or folios that reach outside the span. */
function isOnlyEdges(file: PagedFile, { start, end }: Span): boolean {
  if (isStraddled(file, start)) start = alignUp(start, largestFolio());
  if (isStraddled(file, end)) end = alignDown(end, largestFolio());
  return count(file, { start, end }).cached === 0;
}

function whyLeft({ file, span, order: { flush = true }, wasUnclean }: Job, after: Counts): Reason {
  if (file.storage === "memory") return "memory-backed";
  if (flush ? isUnclean(after) : wasUnclean) return "dirty";
  if (isOnlyEdges(file, span)) return "shared-page";
  return !flush && after.dirty === null ? "dirty-or-in-use" : "in-use";
}

function dropAndCount(file: PagedFile, span: Span): Counts {
  const error = drop(file, span);
  if (error !== 0) throw new SystemFailure(error, "posix_fadvise");
  return count(file, span);
}

/** Evicts a span, of which `before` are the counts, and gives those that it leaves. */
function evictSpan(job: Job, span: Span, before: Counts): Counts {
  if (before.cached === 0) return before;
  const { file, order: { flush = true } } = job;
  const after = dropAndCount(file, span);
  // DONTNEED starts writeback, so a page that it had to skip may be clean by now.
  const wasUnclean = isUnclean(before) || isUnclean(after);
  job.wasUnclean ||= wasUnclean;
  if (!flush || after.cached === 0 || !(wasUnclean || after.dirty === null)) return after;
  writeBack(file, span);
  return dropAndCount(file, span);
}

/** One slice of an eviction. */
export function evict(job: Job): Outcome | undefined {
  const isFirst = job.done === 0;
  let left = NONE;
  for (const part of nextLargeParts(job)) {
    const before = count(job.file, part);
    job.found = sum(job.found, before);
    left = sum(left, evictSpan(job, part, before));
  }
  if (!isThrough(job)) return undefined;
  const after = isFirst ? left : countAll(job.file, job.wanted);
  return conclude(job, after, after.cached ? whyLeft(job, after) : undefined);
}

/** Evicts what a prefetch does not want. A folio that is partly wanted goes whole, to be reread. */
export function evictRest(job: Job): void {
  const { file, span, wanted } = job;
  for (const gap of subtract(span, wanted)) {
    if (!evictSpan(job, gap, count(file, gap)).cached) continue;
    const wider = within([outward(gap, largestFolio())], span)[0]!;
    evictSpan(job, wider, count(file, wider));
  }
}
