/** Starts a job of any action on a file, and takes it from slice to slice. */
import { closePagedFile, openOrBorrow, type PagedFile, type PathOrFd } from "../file.ts";
import { bytesIn, clip, intersect } from "../span.ts";
import { ASK, type AskRequest, type AskResult } from "./ask.ts";
import { EVICT, type EvictRequest } from "./evict.ts";
import type { Action, Job, JobResult } from "./job.ts";
import { LOCK, type LockRequest, type LockResult, unlock } from "./lock.ts";
import { PREFETCH, type PrefetchRequest } from "./prefetch.ts";
import {
  RANGES,
  type RangesRequest,
  type RangesResult,
  STATUS,
  type StatusRequest,
} from "./status.ts";

/** Anything that can be asked about a file's pages. */
export type PageRequest =
  | StatusRequest
  | RangesRequest
  | EvictRequest
  | PrefetchRequest
  | LockRequest
  | AskRequest;

/** The result that belongs to a kind of request. */
export type ResultOf<Request extends PageRequest> = Request extends RangesRequest ? RangesResult
  : Request extends LockRequest ? LockResult
  : Request extends AskRequest ? AskResult
  : JobResult;

/** A job of any action. Only its own action looks into its state. */
export type PageJob = Job<PageRequest, unknown>;

/** Where a job stands after a slice: still under way with its file open, or finished. */
export type JobStatus =
  | { job: PageJob; result?: undefined }
  | { job?: undefined; result: JobResult };

const ACTIONS: Readonly<Record<PageRequest["action"], Action<PageRequest, unknown>>> = {
  status: STATUS,
  ranges: RANGES,
  evict: EVICT,
  prefetch: PREFETCH,
  lock: LOCK,
  ask: ASK,
};

/** Whether a request leaves the cache as it is. */
export function onlyMeasures({ action }: PageRequest): boolean {
  return action === "status" || action === "ranges";
}

/** Whether a request brings pages into the cache so that they stay. */
export function loadsPages({ action }: PageRequest): boolean {
  return action === "prefetch" || action === "lock";
}

/** Makes a job for an open file. If that fails, the file is closed. */
export function createJob(file: PagedFile, request: PageRequest): PageJob {
  const span = clip(request, file.size);
  const wanted = intersect(request.only ?? [span], span);
  try {
    const state = ACTIONS[request.action].start(request, file, span, wanted);
    const total = bytesIn(wanted);
    return {
      request,
      state,
      file,
      span,
      wanted,
      position: span.start,
      done: 0,
      total,
      bytesRead: 0,
    };
  } catch (error) {
    closePagedFile(file);
    throw error;
  }
}

function closeJob({ request, state, file }: PageJob): void {
  ACTIONS[request.action].cleanUp?.(state);
  closePagedFile(file);
}

/** Does the next slice of a job. If the job finishes or fails, its file is closed. */
export function continueJob(job: PageJob): JobStatus {
  let result: JobResult | undefined;
  try {
    result = ACTIONS[job.request.action].runSlice(job);
  } catch (error) {
    closeJob(job);
    throw error;
  }
  if (!result) return { job };
  closeJob(job);
  return { result };
}

/** Opens a file and does the first slice of a job, which for most jobs is all of it. */
export function startJob(file: PathOrFd, request: PageRequest): JobStatus {
  return continueJob(createJob(openOrBorrow(file, onlyMeasures(request)), request));
}

/** Lets go of whatever a job or its result holds, for a caller that gives up. */
export function abandonJob({ job, result }: JobStatus): void {
  if (job) closeJob(job);
  else if (result && "mapping" in result) unlock((result as LockResult).mapping);
}
