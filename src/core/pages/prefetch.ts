/** Loads a range, goes back for pages that are lost meanwhile, and says why any are still missing. */
import { availableMemory, freeMemory } from "../../sys/cache/memory.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { isAnonymousDevice, isSameFile } from "../../sys/files/identity.ts";
import { closePagedFile, currentSize, openOrBorrow, type PagedFile } from "../file.ts";
import { alignUp, bytesIn, type Span, WINDOW_BYTES } from "../span.ts";
import type { Reason } from "./cache_change.ts";
import { evictAllExcept } from "./evict.ts";
import {
  type Action,
  hasMoreSlices,
  type Job,
  type JobResult,
  resultOf,
  type Selection,
  takeSlice,
} from "./job.ts";
import { isTailOfFile, load, loadByReading, lookAheadFor } from "./load.ts";
import {
  createLookAhead,
  type LookAhead,
  releaseLookAhead,
  startReading,
  WILLNEED_LIMIT_BYTES,
} from "./look_ahead.ts";
import { countPagesOfAll, type PageCounts, totalPages } from "./measure.ts";

/** How often to go back for lost pages. */
export const MAX_RELOADS = 3;

/** Asks for a range to be loaded. */
export interface PrefetchRequest extends Selection {
  readonly action: "prefetch";
  /** Whether first to drop the parts of the range that are not in `only`. */
  readonly exact?: boolean;
  /** Set under a rate limit. Each slice is then of this size, and counts what it had to read. */
  readonly sliceBytes?: number;
}

interface PrefetchState {
  /** The pages that were cached at the start. */
  readonly before: number | null;
  /** The pages outside `only` that an exact prefetch could not drop. */
  readonly stayed: number;
  /** Whether it is a few pages, for which a plain read is cheaper than a mapping. */
  readonly isSmall: boolean;
  lookAhead: LookAhead | undefined;
  reloads: number;
}

type PrefetchJob = Job<PrefetchRequest, PrefetchState>;

function start(
  { exact, sliceBytes }: PrefetchRequest,
  file: PagedFile,
  span: Span,
  wanted: readonly Span[],
): PrefetchState {
  const before = countPagesOfAll(file, wanted).cached;
  const stayed = exact ? evictAllExcept(file, span, wanted) : 0;
  const isSmall = !sliceBytes && file.path !== undefined && isTailOfFile(file, wanted) &&
    bytesIn(wanted) <= WILLNEED_LIMIT_BYTES;
  // A batch starts many small files before it waits for the first, so that their reads overlap.
  if (isSmall) startReading(file, wanted[0]!);
  const lookAhead = sliceBytes ? undefined : lookAheadFor(file, wanted);
  return { before, stayed, isSmall, lookAhead, reloads: 0 };
}

/** Returns false if the file ends early. */
function loadSlice(job: PrefetchJob): boolean {
  const { file, state, request: { sliceBytes } } = job;
  const slice = takeSlice(job, sliceBytes ? alignUp(sliceBytes, pageSize()) : WINDOW_BYTES);
  if (state.isSmall) return slice.every((span) => loadByReading(file, span));
  if (sliceBytes || state.reloads > 0) {
    const missing = totalPages(slice) - (countPagesOfAll(file, slice).cached ?? 0);
    if (missing === 0) return true;
    job.bytesRead += missing * pageSize();
  }
  return load(file, slice, state.lookAhead);
}

/** Says why pages that were loaded have gone. `"reclaimed"` is worth another try, if one is left. */
export function whyPagesWereLost(pages: number, cached: number, isLastTry: boolean): Reason {
  if (pages * pageSize() > availableMemory()) return "no-room";
  // Pages that others are using outrank new ones, so memory may be available in theory only.
  const isFull = freeMemory().free < (pages - cached) * pageSize() + WINDOW_BYTES;
  return isLastTry && isFull ? "no-room" : "reclaimed";
}

function whyPagesAreMissing({ file, wanted, state }: PrefetchJob, cached: number): Reason {
  if (currentSize(file) < wanted.at(-1)!.end) return "truncated";
  if (file.storage === "memory") return "memory-backed";
  return whyPagesWereLost(totalPages(wanted), cached, state.reloads === MAX_RELOADS);
}

/** A block device loses its cache with its last descriptor. So can a file on 9p and its like. */
function mayNotKeepPages({ kind, storage, identity }: PagedFile): boolean {
  return kind === "block device" || (storage === "disk" && isAnonymousDevice(identity!.device));
}

/** Closes the file, and counts its pages through a new descriptor. Undefined if it has gone. */
function countAfterClosing({ file, wanted }: PrefetchJob): PageCounts | undefined {
  closePagedFile(file);
  const reopened = ignoreErrors(() => openOrBorrow(file.path!, false));
  if (!reopened) return undefined;
  try {
    const isSame = isSameFile(reopened.identity!, file.identity!);
    return isSame ? countPagesOfAll(reopened, wanted) : undefined;
  } finally {
    closePagedFile(reopened);
  }
}

/** Builds the result, from counts that still hold once our descriptor is closed. */
function finish(job: PrefetchJob, after: PageCounts, reason?: Reason): JobResult {
  const { file, state } = job;
  const isInDoubt = job.total > 0 && mayNotKeepPages(file) && (!reason || reason === "reclaimed");
  if (!isInDoubt) return resultOf(job, state.before, after, reason);
  const kept = (file.path === undefined ? undefined : countAfterClosing(job)) ?? after;
  if (kept.cached === 0) return resultOf(job, state.before, kept, "not-kept");
  return resultOf(job, state.before, after, reason);
}

function cleanUp({ lookAhead }: PrefetchState): void {
  if (lookAhead) releaseLookAhead(lookAhead);
}

function loadAndCount(job: PrefetchJob): JobResult | undefined {
  const { file, wanted, state } = job;
  if (loadSlice(job) && hasMoreSlices(job)) return undefined;
  const after = countPagesOfAll(file, wanted);
  if (after.cached === null || after.cached >= totalPages(wanted)) return finish(job, after);

  const reason = whyPagesAreMissing(job, after.cached);
  const keptNothing = after.cached === 0 && mayNotKeepPages(file) && state.reloads > 0;
  if (reason !== "reclaimed" || keptNothing || state.reloads === MAX_RELOADS) {
    return finish(job, after, reason);
  }
  state.reloads++;
  job.position = job.span.start;
  cleanUp(state);
  state.lookAhead &&= createLookAhead();
  return undefined;
}

function runSlice(job: PrefetchJob): JobResult | undefined {
  const { stayed } = job.state;
  const result = loadAndCount(job);
  return result && stayed > 0 ? { ...result, stayed } : result;
}

/** Loads pages. */
export const PREFETCH: Action<PrefetchRequest, PrefetchState> = { start, runSlice, cleanUp };
