/** Loads a range, goes back for what is lost meanwhile, and says why anything is still missing. */
import { memory } from "../../sys/memory.ts";
import { open } from "../../sys/open.ts";
import { pageSize } from "../../sys/pages.ts";
import { evictRest } from "./evict.ts";
import { release, sizeNow } from "../file.ts";
import { conclude, isThrough, type Job, nextParts, type Outcome, pagesOf } from "./job.ts";
import { load, readThrough, request, WILLNEED_STEP } from "./load.ts";
import { countAll } from "./measure.ts";
import type { Reason } from "./cache_change.ts";
import { alignUp, WINDOW } from "../span.ts";

/** How often to go back for lost pages. */
export const MOST_RETRIES = 3;

/** Whether it is one run up to the end of the file, so that readahead cannot overshoot. */
function isTail({ file, wanted }: Job): boolean {
  return wanted.length === 1 && wanted[0]!.end === file.size;
}

/** For a few pages, a read is cheaper than a mapping. */
function isSmall(job: Job): boolean {
  const { file, total, order } = job;
  return file.path !== undefined && total <= WILLNEED_STEP && !order.slice && isTail(job);
}

/** Starts the read of a small file, so that those of many can be under way at once. */
export function startPrefetch(job: Job): void {
  job.found = countAll(job.file, job.wanted);
  if (job.order.exact) evictRest(job);
  if (isSmall(job)) request(job.file, job.wanted[0]!);
}

/** Why pages that were loaded have gone. `"reclaimed"` is worth another try, unless it is the last. */
export function whyLost(pages: number, cached: number, isLast: boolean): Reason {
  const { room, free } = memory();
  if (pages * pageSize() > room) return "no-room";
  // Pages in use by others outrank new ones, so there may be room in theory only.
  return isLast && free < (pages - cached) * pageSize() + WINDOW ? "no-room" : "reclaimed";
}

function whyShort({ file, wanted, retries }: Job, cached: number): Reason {
  if (sizeNow(file) < wanted.at(-1)!.end) return "truncated";
  if (file.storage === "memory") return "memory-backed";
  return whyLost(pagesOf(wanted), cached, retries === MOST_RETRIES);
}

/** False if the file ends early. */
function loadNext(job: Job): boolean {
  const { file, total, retries, order: { slice } } = job;
  const parts = nextParts(job, slice ? alignUp(slice, pageSize()) : WINDOW);
  if (isSmall(job)) return parts.every((part) => readThrough(file, part));
  if (slice || retries > 0) {
    const missing = pagesOf(parts) - (countAll(file, parts).cached ?? 0);
    if (missing === 0) return true;
    job.loaded += missing * pageSize();
  }
  return load(file, parts, total > WINDOW && !slice && isTail(job));
}

/** One slice of a prefetch. */
export function prefetch(job: Job): Outcome | undefined {
  const { file, wanted } = job;
  if (loadNext(job) && !isThrough(job)) return undefined;
  const after = countAll(file, wanted);
  if (after.cached !== null && after.cached < pagesOf(wanted)) {
    const reason = whyShort(job, after.cached);
    if (reason !== "reclaimed" || job.retries++ === MOST_RETRIES) {
      return conclude(job, after, reason);
    }
    job.position = job.span.start;
    return undefined;
  }
  if (file.kind !== "block device" || file.path === undefined) return conclude(job, after);
  // A device's cache goes with its last descriptor, and closing ours shows whether it is that.
  release(file);
  file.fd = open(file.path);
  const kept = countAll(file, wanted);
  return conclude(job, kept, job.total > 0 && kept.cached === 0 ? "not-kept" : undefined);
}
