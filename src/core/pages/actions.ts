/** Starts jobs and takes them forward, one file at a time or a batch of a tree's. */
import { type FailureData, failureData } from "../../sys/errno.ts";
import { type Storage, storageAt } from "../../sys/stat.ts";
import { evict } from "./evict.ts";
import {
  acquire,
  openPaged,
  type PagedFile,
  type Ref,
  release,
  sight,
  type Sighting,
} from "../file.ts";
import {
  conclude,
  isThrough,
  type Job,
  nextLargeParts,
  type Order,
  type Outcome,
  pagesOf,
} from "./job.ts";
import { lock, unlock } from "./lock.ts";
import { cachedSpans, countAll, NONE, sum, UNKNOWN } from "./measure.ts";
import { prefetch, startPrefetch } from "./prefetch.ts";
import { append, bytesIn, clip, within } from "../span.ts";

/** How far a job got in one slice. Unless it is over, its file is still open. */
export type Step = { job: Job; outcome?: undefined } | { job?: undefined; outcome: Outcome };

/** A file of a batch, which may have been looked at already, and may add to the batch's order. */
export type Item = (Sighting | { readonly path: string }) & { readonly order?: Partial<Order> };

/** A batch gives its thread back after this many milliseconds. */
const BATCH_TIME = 20;

function status(job: Job): Outcome | undefined {
  job.found = sum(job.found, countAll(job.file, nextLargeParts(job)));
  return isThrough(job) ? conclude(job, job.found) : undefined;
}

function ranges(job: Job): Outcome | undefined {
  for (const part of nextLargeParts(job)) {
    const spans = cachedSpans(job.file, part);
    if (!spans) return { ...conclude(job, UNKNOWN), runs: null };
    for (const span of within(spans, part)) append(job.runs, span);
  }
  if (!isThrough(job)) return undefined;
  return { ...conclude(job, { ...UNKNOWN, cached: pagesOf(job.runs) }), runs: job.runs };
}

const SLICES = { status, ranges, evict, prefetch, lock };

function onlyMeasures({ action }: Order): boolean {
  return action === "status" || action === "ranges";
}

function begin(file: PagedFile, order: Order): Job {
  const span = clip(order, file.size);
  const wanted = within(order.only ?? [span], span);
  const job: Job = {
    order,
    file,
    span,
    wanted,
    position: span.start,
    done: 0,
    total: bytesIn(wanted),
    loaded: 0,
    found: NONE,
    runs: [],
    wasUnclean: false,
    retries: 0,
  };
  try {
    if (order.action === "prefetch") startPrefetch(job);
    return job;
  } catch (error) {
    release(file);
    throw error;
  }
}

/** Does the next slice of a job. If that ends it, well or badly, its file is closed. */
export function continueJob(job: Job): Step {
  try {
    const outcome = SLICES[job.order.action](job);
    if (!outcome) return { job };
    release(job.file);
    return { outcome };
  } catch (error) {
    release(job.file);
    throw error;
  }
}

/** Lets go of what a step holds, for a caller that will not go on. */
export function abandon({ job, outcome }: Step): void {
  if (job) release(job.file);
  unlock(outcome?.mapping);
}

/** Does the first slice of a job, which for most is all of it. */
export function startJob(ref: Ref, order: Order): Step {
  return continueJob(begin(acquire(ref, onlyMeasures(order)), order));
}

/**
 * Starts a job on each file in turn, with up to `ahead` more open so that their reads overlap. It
 * stops early once time is up or a job needs more slices, and gives a result for each that it began.
 */
export function startJobs(items: Item[], order: Order, ahead: number): (Step | FailureData)[] {
  const results: (Step | FailureData)[] = [];
  const storages = new Map<number, Storage | undefined>();
  let deadline = Date.now() + BATCH_TIME;
  let finished = 0;
  let loaded = 0;

  function finishNext(): void {
    const index = finished++;
    const { job } = results[index] as Step;
    try {
      if (!job) return;
      const step = results[index] = continueJob(job);
      if (step.job || (loaded += job.loaded) >= (order.slice ?? Infinity)) deadline = 0;
    } catch (error) {
      results[index] = failureData(error);
    }
  }

  for (const item of items) {
    try {
      const seen = "kind" in item ? item : sight(item.path);
      if (!storages.get(seen.mount)) storages.set(seen.mount, storageAt(seen.path));
      const file = openPaged(seen, onlyMeasures(order), storages.get(seen.mount));
      results.push({ job: begin(file, item.order ? { ...order, ...item.order } : order) });
    } catch (error) {
      results.push(failureData(error));
    }
    if (results.length - finished > ahead) finishNext();
    if (Date.now() > deadline) break;
  }
  while (finished < results.length) finishNext();
  return results;
}
