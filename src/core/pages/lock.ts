/**
 * Loads a range and holds it in memory, through a mapping that outlives the descriptor.
 *
 * When a locked file changes, the same mapping is locked again and then resized. It is never
 * replaced, so the pages that it holds stay held throughout, and also if the job fails.
 */
import { madvise, mlock, mmap, mremap, munlock, munmap } from "../../sys/cache/mapping.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { check, isError, SystemError } from "../../sys/errno.ts";
import { currentSize, type PagedFile } from "../file.ts";
import { alignOutward, alignUp, intersect, type Span, WINDOW_BYTES } from "../span.ts";
import {
  type Action,
  hasMoreSlices,
  type Job,
  type JobResult,
  resultOf,
  type Selection,
  takeSlice,
} from "./job.ts";
import { load, lookAheadFor } from "./load.ts";
import { explainFailedLock } from "./lock_limits.ts";
import { type LookAhead, releaseLookAhead } from "./look_ahead.ts";
import { totalPages, ZERO_COUNTS } from "./measure.ts";

/** Memory that maps a page-aligned span of a file. */
export interface Mapping extends Span {
  readonly address: number;
}

/** Asks for a range to be held. */
export interface LockRequest extends Selection {
  readonly action: "lock";
  /** The part of the file to map, if that is not just the range. It may run past the file's end. */
  readonly extent?: Span;
  /** The mapping of an earlier lock of the same file, from the same offset, to bring up to date. */
  readonly held?: Mapping;
}

/** What came of that. Its reason is `"truncated"` if the file shrank meanwhile. */
export interface LockResult extends JobResult {
  /** Holds the pages, and takes the place of `held`. Whoever gets it has to unlock it. */
  readonly mapping: Mapping | undefined;
}

interface LockState {
  /** What the mapping is to cover in the end. */
  readonly extent: Span;
  readonly lookAhead: LookAhead | undefined;
  /** Set while the job has a mapping that it made itself, and so must remove if it fails. */
  newMapping: Mapping | undefined;
}

type LockJob = Job<LockRequest, LockState>;

/** Lets the pages go. They stay cached, like any others. */
export function unlock(mapping: Mapping | undefined): void {
  if (mapping) munmap(mapping.address, mapping.end - mapping.start);
}

function createMapping(file: PagedFile, { start, end }: Span): Mapping | undefined {
  if (end <= start) return undefined;
  const address = mmap(file.fd, start, end - start);
  if (isError(address, "ENODEV")) {
    throw new SystemError("ENODEV", "mmap", "its mount does not let it be mapped");
  }
  check(address, "mmap");
  madvise(address, end - start, "random");
  return { start, end, address };
}

/** Locks the part of a span that a mapping covers. Returns false if the file has shrunk below it. */
function lockSpan(file: PagedFile, mapping: Mapping, span: Span): boolean {
  for (const { start, end } of intersect([alignOutward(span, pageSize())], mapping)) {
    const result = mlock(mapping.address + start - mapping.start, end - start);
    if (result === 0) continue;
    if (currentSize(file) < span.end) return false;
    throw explainFailedLock(result, end - start);
  }
  return true;
}

/** The kernel locks what is added to a locked mapping. If it cannot, the old one stays as it was. */
function resize(mapping: Mapping, { start, end }: Span): Mapping | undefined {
  if (end === mapping.end) return mapping;
  if (end <= start) {
    unlock(mapping);
    return undefined;
  }
  const address = mremap(mapping.address, mapping.end - mapping.start, end - mapping.start);
  if (address < 0) throw explainFailedLock(address, end - mapping.end);
  return { start: mapping.start, end, address };
}

/** Makes a held mapping fit its file again. This is a job's last step, so nothing can fail after it. */
function fitToFile({ state, span }: LockJob, held: Mapping): Mapping | undefined {
  const mapping = resize(held, state.extent);
  if (!mapping) return undefined;
  const lockedEnd = Math.max(mapping.start, alignUp(span.end, pageSize()));
  if (lockedEnd < mapping.end) {
    munlock(mapping.address + lockedEnd - mapping.start, mapping.end - lockedEnd);
  }
  return mapping;
}

function runSlice(job: LockJob): LockResult | undefined {
  const { file, state, request: { held } } = job;
  let mapping = held ?? state.newMapping;
  const slice = takeSlice(job, WINDOW_BYTES);
  const isIntact = load(file, slice, state.lookAhead) &&
    slice.every((span) => lockSpan(file, mapping!, span));
  if (isIntact && hasMoreSlices(job)) return undefined;

  if (isIntact && held) mapping = fitToFile(job, held);
  state.newMapping = undefined;
  const counts = { ...ZERO_COUNTS, cached: isIntact ? totalPages(job.wanted) : null };
  return { ...resultOf(job, null, counts, isIntact ? undefined : "truncated"), mapping };
}

/** Holds pages in memory. */
export const LOCK: Action<LockRequest, LockState, LockResult> = {
  start(request, file, span, wanted) {
    const extent = alignOutward(request.extent ?? span, pageSize());
    const newMapping = request.held ? undefined : createMapping(file, extent);
    return { extent, newMapping, lookAhead: lookAheadFor(file, wanted) };
  },
  runSlice,
  cleanUp({ lookAhead, newMapping }) {
    if (lookAhead) releaseLookAhead(lookAhead);
    unlock(newMapping);
  },
};
