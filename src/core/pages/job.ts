/**
 * Work on one file's pages. A request says what is wanted, a job is a request that is under way,
 * and a result is what came of it.
 *
 * A job is done in slices, so that its caller can report progress, keep to a rate or give up
 * between them. It is plain data, so each slice may run on any thread.
 */
import type { PagedFile } from "../file.ts";
import { alignDown, alignUp, MiB, type Range, type Span } from "../span.ts";
import type { Reason } from "./cache_change.ts";
import { type PageCounts, totalPages } from "./measure.ts";

/** The part of a file that a request is about. */
export interface Selection extends Range {
  /** If given, only these parts of the range are worked on. They are in order. */
  readonly only?: readonly Span[];
}

/** How far a job has come, in bytes. */
export interface JobProgress {
  done: number;
  readonly total: number;
  /** What has been read from the device, if a rate limit needs to know. */
  bytesRead: number;
}

/** A request that is under way. Each action has its own types of request and of state. */
export interface Job<Request, State> extends JobProgress {
  readonly request: Request;
  readonly state: State;
  readonly file: PagedFile;
  /** The request's range, cut to the size of the file. */
  readonly span: Span;
  /** The parts of that span to work on. */
  readonly wanted: readonly Span[];
  /** Everything before this offset has been dealt with. */
  position: number;
}

/** What a job found. */
export interface JobResult extends JobProgress {
  /** The size of the whole file, in bytes. */
  readonly size: number;
  /** The pages that the job was about. */
  readonly pages: number;
  /** How many of them were cached at the start. */
  readonly before: number | null;
  /** Their counts at the end. */
  readonly counts: PageCounts;
  readonly reason?: Reason;
  /** Set if an exact prefetch could not drop all the other pages: how many stayed. */
  readonly stayed?: number;
}

/** How one kind of job is done. */
export interface Action<Request, State, Result extends JobResult = JobResult> {
  /** Returns the state that a job starts with. */
  start(request: Request, file: PagedFile, span: Span, wanted: readonly Span[]): State;
  /** Does the next slice, and returns the result if that was the last. */
  runSlice(job: Job<Request, State>): Result | undefined;
  /** Lets go of what the state holds, however the job has ended. */
  cleanUp?(state: State): void;
}

type AnyJob = Job<unknown, unknown>;

/** Work that reads nothing takes slices of at least this size. */
const LARGE_SLICE_BYTES = 512 * MiB;
/** A file may be one huge hole, so those slices grow to keep their number below this. */
const MAX_LARGE_SLICES = 4096;

/** Moves a job past its next slice, and returns that: about `size` bytes, cut at a multiple of it. */
export function takeSlice(job: AnyJob, size: number): Span[] {
  const slice: Span[] = [];
  let bytes = 0;
  for (const wanted of job.wanted) {
    if (wanted.end <= job.position) continue;
    const start = Math.max(wanted.start, job.position);
    const end = Math.min(alignDown(start, size) + size, wanted.end);
    slice.push({ start, end });
    job.position = end;
    bytes += end - start;
    if (bytes >= size || end < wanted.end) break;
  }
  job.done = Math.min(job.done + bytes, job.total);
  return slice;
}

/** Takes the next slice of work that reads nothing. */
export function takeLargeSlice(job: AnyJob): Span[] {
  return takeSlice(job, alignUp(job.total / MAX_LARGE_SLICES + 1, LARGE_SLICE_BYTES));
}

/** Whether a job has slices left to take. */
export function hasMoreSlices({ position, wanted }: AnyJob): boolean {
  return position < (wanted.at(-1)?.end ?? 0);
}

/** Builds a job's result from the pages that were cached at its start, and the counts at its end. */
export function resultOf(
  job: AnyJob,
  before: number | null,
  counts: PageCounts,
  reason?: Reason,
): JobResult {
  const { file: { size, storage, path }, total, bytesRead } = job;
  const pages = totalPages(job.wanted);
  if (pages > 0 && (storage === "fuse" || storage === "zfs")) reason ??= "own-cache";
  // On FUSE, our own open may have emptied the cache.
  if (pages > 0 && storage === "fuse" && path !== undefined) before = null;
  return { size, pages, before, counts, reason, done: total, total, bytesRead };
}
