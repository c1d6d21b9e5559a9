/** Takes the job of one file from slice to slice, on a worker or on this thread. */
import type { RateLimiter } from "../async/rate_limiter.ts";
import { retryWhileBusy, retryWhileBusySync } from "../async/retry.ts";
import { Semaphore } from "../async/semaphore.ts";
import {
  abandonJob,
  continueJob,
  type JobStatus,
  type PageRequest,
  type ResultOf,
  startJob,
} from "../core/pages/actions.ts";
import type { CacheChange } from "../core/pages/cache_change.ts";
import type { JobResult } from "../core/pages/job.ts";
import { toPathOrFd } from "../input/access.ts";
import type { Progress } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { hasCode, SystemError } from "../sys/errno.ts";
import { linux } from "../sys/libc.ts";
import { runOnWorker } from "../workers/pool.ts";

/** What happens between the slices of a job. */
export interface JobOptions {
  readonly signal?: AbortSignal;
  readonly limiter?: RateLimiter;
  readonly onProgress?: (progress: Progress) => void;
}

/** Thousands of calls at once must not use up the descriptors of the process. */
const openFiles = new Semaphore(64);

/** Does the rest of a job. However the job ends, its file is closed. */
export async function finishJob(status: JobStatus, options: JobOptions): Promise<JobResult> {
  const { signal, limiter, onProgress } = options;
  let before = { done: 0, bytesRead: 0 };
  while (true) {
    const { done, total, bytesRead } = status.job ?? status.result;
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
    status = await runOnWorker("continueJob", status.job);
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

/** Does a job with the event loop free. `verb` names the work in an error. */
export async function runJob<Request extends PageRequest>(
  verb: string,
  file: CheckedFile,
  request: Request,
  options: JobOptions = {},
): Promise<ResultOf<Request>> {
  const semaphore = file.path === undefined ? undefined : openFiles;
  const waiting = semaphore?.acquire();
  try {
    if (waiting) await waiting;
    options.signal?.throwIfAborted();
    // This throws on a system that cannot do such work.
    linux();
    const pathOrFd = toPathOrFd(file);
    const start = (): Promise<JobStatus> => runOnWorker("startJob", pathOrFd, request);
    const status = await retryWhileBusy(start, options.signal);
    return await finishJob(status, options) as ResultOf<Request>;
  } catch (error) {
    throw explainJobError(error, verb, file, request.action);
  } finally {
    semaphore?.release();
  }
}

/** Does a job on this thread. */
export function runJobSync(verb: string, file: CheckedFile, request: PageRequest): JobResult {
  try {
    let status = retryWhileBusySync(() => startJob(toPathOrFd(file), request));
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
