/** Does one request to many files. A few batches are under way at once, so no thread waits for work. */
import { onAbort } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";
import { MAX_RETRY_DELAY_MS } from "../async/retry.ts";
import { sleep } from "../async/sleep.ts";
import { beginLoad } from "../cache/file_records.ts";
import { finishJob } from "../cache/run_job.ts";
import {
  abandonJob,
  type JobStatus,
  loadsPages,
  type PageRequest,
  type ResultOf,
} from "../core/pages/actions.ts";
import type { BatchFile, BatchResult } from "../core/pages/batch.ts";
import type { JobResult } from "../core/pages/job.ts";
import { NOT_HELD, type WorkingDirectory } from "../input/working_directory.ts";
import { deserializeError, hasCode, SystemError } from "../sys/errno.ts";
import { runUnlessAborted } from "../workers/pool.ts";
import { finishSmallOutput } from "../workers/small_output_queue.ts";
import { Concurrency } from "./concurrency.ts";
import { DescriptorShortage } from "./descriptor_shortage.ts";

const CONCURRENT_BATCHES = 4;
/** A prefetch starts reading this many small files before it waits for the first. */
const FILES_OPEN_AHEAD = 24;
const FILES_PER_BATCH = 256;

/** A file to work on, with whatever else its caller needs. Only `file` is sent to a worker. */
export interface BatchItem {
  readonly file: BatchFile;
}

/** What to do to each file, and whom to tell. */
export interface BatchOptions<Item extends BatchItem, Request extends PageRequest> {
  readonly request: Request;
  /** Where relative paths start, if that is not simply the working directory. */
  readonly cwd?: WorkingDirectory;
  readonly shortage?: DescriptorShortage;
  readonly signal?: AbortSignal;
  readonly limiter?: RateLimiter;
  onResult(item: Item, result: ResultOf<Request>): void;
  onError(item: Item, error: Error): void;
  /** Called with each further amount that has been dealt with. */
  onBytesDone?(bytes: number): void;
}

/** The options of a run that has begun. */
type Run<Item extends BatchItem> =
  & BatchOptions<Item, PageRequest>
  & {
    readonly shortage: DescriptorShortage;
    readonly signal: AbortSignal;
    readonly concurrency: Concurrency;
  };

/** Cuts a list into batches. */
export function* inBatches<Item>(items: Item[]): Generator<Item[]> {
  for (let start = 0; start < items.length; start += FILES_PER_BATCH) {
    yield items.slice(start, start + FILES_PER_BATCH);
  }
}

/** Does the further slices of a file that needs more than one. */
async function finishLongJob<Item extends BatchItem>(
  item: Item,
  status: JobStatus,
  run: Run<Item>,
): Promise<void> {
  let reported = 0;
  function onProgress({ done }: { done: number }): void {
    run.onBytesDone?.(done - reported);
    reported = done;
  }
  let result: JobResult;
  try {
    result = await finishJob(status, { signal: run.signal, limiter: run.limiter, onProgress });
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    return run.onError(item, error);
  }
  run.onResult(item, result);
}

function startOnWorker<Item extends BatchItem>(
  items: Item[],
  run: Run<Item>,
): Promise<{ result: BatchResult[]; hasWaited: boolean }> {
  const { request, cwd = NOT_HELD, shortage, limiter, signal } = run;
  const overlapsReads = request.action === "prefetch" && shortage.state === "none" &&
    !limiter?.sliceBytes;
  const files = items.map(({ file }) => file);
  const openAhead = overlapsReads ? FILES_OPEN_AHEAD : 0;
  return runUnlessAborted(signal, "startBatch", files, cwd.prefix, request, openAhead);
}

/** Resolves to the items that are left: those not begun, and those to try again. */
async function runBatch<Item extends BatchItem>(items: Item[], run: Run<Item>): Promise<Item[]> {
  const { result: statuses, hasWaited } = await startOnWorker(items, run);
  const left = items.slice(statuses.length);
  // A file that a walk has found has its name cached. Its pages are overlapped without any more threads.
  if (!("kind" in items[0]!.file) && !run.limiter?.sliceBytes) {
    run.concurrency.note(hasWaited, left.length);
  }
  let handled = 0;
  let bytesDone = 0;
  let bytesRead = 0;
  try {
    for (const status of statuses) {
      run.signal.throwIfAborted();
      const item = items[handled]!;
      handled++;
      if ("errno" in status) {
        const error = deserializeError(status);
        // EAGAIN means that a file server holds a lease, and has been asked to give it up.
        if (hasCode(error, "EAGAIN") || run.shortage.explains(error)) left.push(item);
        else run.onError(item, error);
      } else if (status.result) {
        bytesDone += status.result.done;
        bytesRead += status.result.bytesRead;
        run.onResult(item, status.result);
      } else {
        await finishLongJob(item, status, run);
      }
    }
  } finally {
    for (const status of statuses.slice(handled)) {
      if (!("errno" in status)) abandonJob(status);
    }
  }
  if (bytesDone > 0) run.onBytesDone?.(bytesDone);
  const gotNowhere = left.length === items.length;
  if (gotNowhere) await sleep(MAX_RETRY_DELAY_MS, run.signal);
  else await run.limiter?.consume(bytesRead, run.signal);
  return left;
}

/**
 * Works through all the batches. An abort, or an error from a callback, stops all the work, and
 * nothing is left open. `aborter` is aborted then, which lets the source of the batches stop too.
 */
export async function runBatches<Item extends BatchItem, Request extends PageRequest>(
  batches: Iterator<Item[]> | AsyncIterator<Item[]>,
  options: BatchOptions<Item, Request>,
  aborter: AbortController = new AbortController(),
): Promise<void> {
  if (options.request.action === "prefetch") await finishSmallOutput();
  const shortage = options.shortage ?? new DescriptorShortage();
  const { signal } = aborter;
  const stopListening = onAbort(options.signal, () => aborter.abort(options.signal!.reason));
  const concurrency = new Concurrency();
  const run = { ...options, shortage, signal, concurrency } as Run<Item>;
  const unfinished: Item[][] = [];
  const takers = new Set<Promise<void>>();

  function putBack(left: Item[]): void {
    if (!concurrency.isSlow || shortage.state !== "none") {
      unfinished.push(left);
      return;
    }
    const middle = Math.ceil(left.length / 2);
    unfinished.push(
      ...[left.slice(middle), left.slice(0, middle)].filter(({ length }) => length > 0),
    );
    if (takers.size < concurrency.limit) addTaker();
  }

  async function takeBatches(): Promise<void> {
    while (shortage.state !== "draining") {
      signal.throwIfAborted();
      const items: Item[] | undefined = unfinished.pop() ?? (await batches.next()).value;
      if (!items) return;
      const left = items.length > 0 ? await runBatch(items, run) : [];
      if (left.length > 0) putBack(left);
    }
  }

  function addTaker(): void {
    const taker = takeBatches().catch((error) => aborter.abort(error)).then(() => {
      takers.delete(taker);
    });
    takers.add(taker);
  }

  async function runConcurrently(count: number): Promise<void> {
    while (takers.size < count) addTaker();
    while (takers.size > 0) await Promise.all(takers);
  }

  const endLoad = loadsPages(options.request) ? beginLoad() : undefined;
  await runConcurrently(options.limiter?.sliceBytes ? 1 : CONCURRENT_BATCHES);
  // Anything is left only if descriptors ran out.
  shortage.state = "one at a time";
  await runConcurrently(1);
  endLoad?.();
  stopListening();
  await batches.return?.();
  signal.throwIfAborted();
}
