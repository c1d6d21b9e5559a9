/** Takes the job of one file from slice to slice, on a worker or on this thread. */
import type { RateLimiter } from "../async/rate_limiter.ts";
import { retryWhileBusy, retryWhileBusySync } from "../async/retry.ts";
import { Semaphore } from "../async/semaphore.ts";
import type { PathOrFd } from "../core/file.ts";
import {
  abandonJob,
  continueJob,
  type JobStatus,
  loadsPages,
  type PageRequest,
  type ResultOf,
  startJob,
} from "../core/pages/actions.ts";
import type { CacheChange } from "../core/pages/cache_change.ts";
import type { JobResult } from "../core/pages/job.ts";
import { toPathOrFd } from "../input/access.ts";
import type { Progress } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { type CheckedFile, whileAnchored } from "../input/file_ref.ts";
import { hasCode, SystemError } from "../sys/errno.ts";
import { linux } from "../sys/ffi/libc.ts";
import { runUnlessAborted } from "../workers/pool.ts";
import { finishSmallOutput, finishSmallOutputHere } from "../workers/small_output_queue.ts";
import { beginLoad } from "./file_records.ts";

/** What happens between the slices of a job. */
export interface JobOptions {
  readonly signal?: AbortSignal;
  readonly limiter?: RateLimiter;
  readonly onProgress?: (progress: Progress) => void;
}

/**
 * Thousands of calls at once must not use up the descriptors of the process, so a job needs a permit
 * to open its file. It gives the permit back early if it goes on for long, or waits for its rate, as
 * otherwise a few slow jobs would hold up all the others.
 */
const openFiles = new Semaphore(64);
const MAX_PERMIT_MS = 250;

/** Does the rest of a job. However the job ends, its file is closed. */
export async function finishJob(
  status: JobStatus,
  options: JobOptions,
  afterSlice?: () => void,
): Promise<JobResult> {
  const { signal, limiter, onProgress } = options;
  let before = { done: 0, bytesRead: 0 };
  while (true) {
    const { done, total, bytesRead } = status.job ?? status.result;
    afterSlice?.();
    try {
      if (done > before.done) onProgress?.({ done, total });
      await limiter?.consume(bytesRead - before.bytesRead, signal);
      signal?.throwIfAborted();
    } catch (error) {
      abandonJob(status);
      throw error;
    }
    if (status.result) return status.result;
    before = { done, bytesRead };
    const sent = status;
    status = await runUnlessAborted(signal, "continueJob", status.job).catch((error) => {
      // A job whose slice failed has been closed, and one that was never sent has not.
      if (signal?.aborted && error === signal.reason) abandonJob(sent);
      throw error;
    });
  }
}

/** `cacheTree` can do some actions to a directory, and the error then says so. */
function explainJobError(error: unknown, verb: string, file: CheckedFile, action: string): unknown {
  if (hasCode(error, "EISDIR") && ["status", "evict", "prefetch"].includes(action)) {
    const reason = `it is a directory, so use cacheTree("${action}", path)`;
    error = new SystemError("EISDIR", "stat", reason);
  }
  return toPublicError(error, verb, file);
}

async function runWithPermit(
  pathOrFd: PathOrFd,
  request: PageRequest,
  options: JobOptions,
): Promise<JobResult> {
  const { signal, limiter } = options;
  if (request.action === "prefetch") await finishSmallOutput();
  const acquiring = typeof pathOrFd === "string" && openFiles.acquire(signal);
  if (acquiring) await acquiring;
  let hasPermit = typeof pathOrFd === "string";
  function releasePermit(): void {
    if (hasPermit) openFiles.release();
    hasPermit = false;
  }
  const deadline = limiter?.sliceBytes ? 0 : performance.now() + MAX_PERMIT_MS;
  function releaseIfLate(): void {
    if (performance.now() > deadline) releasePermit();
  }
  function start(): Promise<JobStatus> {
    releaseIfLate();
    return runUnlessAborted(signal, "startJob", pathOrFd, request);
  }
  try {
    return await finishJob(await retryWhileBusy(start, signal), options, releaseIfLate);
  } finally {
    releasePermit();
  }
}

/** Does a job with the event loop free. `verb` names the work in an error. */
export async function runJob<Request extends PageRequest>(
  verb: string,
  file: CheckedFile,
  request: Request,
  options: JobOptions = {},
): Promise<ResultOf<Request>> {
  async function run(file: CheckedFile): Promise<JobResult> {
    const pathOrFd = toPathOrFd(file);
    const endLoad = loadsPages(request) ? beginLoad(pathOrFd) : undefined;
    try {
      return await runWithPermit(pathOrFd, request, options);
    } finally {
      endLoad?.();
    }
  }
  try {
    options.signal?.throwIfAborted();
    // This throws on a system that cannot do such work.
    linux();
    return await (file.cwd ? run(file) : whileAnchored(file, run)) as ResultOf<Request>;
  } catch (error) {
    throw explainJobError(error, verb, file, request.action);
  }
}

/** Does a job on this thread. */
export function runJobSync(verb: string, file: CheckedFile, request: PageRequest): JobResult {
  try {
    linux();
    const pathOrFd = toPathOrFd(file);
    if (loadsPages(request)) {
      finishSmallOutputHere();
      // Nobody on this thread can look before the job has ended.
      beginLoad(pathOrFd)();
    }
    let status = retryWhileBusySync(() => startJob(pathOrFd, request));
    while (status.job) status = continueJob(status.job);
    return status.result;
  } catch (error) {
    throw explainJobError(error, verb, file, request.action);
  }
}

/** Returns the public form of the result of an eviction or a prefetch. */
export function toCacheChange({ pages, before, counts, reason }: JobResult): CacheChange {
  const change = { pages, before, after: counts.cached };
  return reason ? { ...change, reason } : change;
}
