/** Takes a job from slice to slice, here or on a helper. */
import type { Job, Order, Outcome } from "../core/pages/job.ts";
import type { CacheChange } from "../core/pages/cache_change.ts";
import { abandon, continueJob, startJob, type Step } from "../core/pages/actions.ts";
import type { Pacer } from "../async/rate_limiter.ts";
import { perform } from "../workers/pool.ts";
import { patiently, Turns } from "../async/abort.ts";
import { refOf } from "../input/access.ts";
import type { Progress } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import type { Target } from "../input/file_ref.ts";
import { linux } from "../sys/libc.ts";
import { despiteLease } from "../sys/open.ts";

/** What happens between slices. */
export interface Watch {
  readonly signal?: AbortSignal;
  readonly pacer?: Pacer;
  readonly onProgress?: (progress: Progress) => void;
}

/** Thousands of calls at once must not use up the process's descriptors. */
const openings = new Turns(64);

/** Does the rest of a job. However that ends, its file is closed. */
export async function finishJob(
  step: Step,
  { signal, pacer, onProgress }: Watch,
): Promise<Outcome> {
  for (let [reported, paid] = [0, 0];; step = await perform("continueJob", step.job as Job)) {
    const { done, total, loaded } = step.job ?? step.outcome;
    try {
      if (done > reported) onProgress?.({ done: reported = done, total });
      await pacer?.spend(loaded - paid, signal);
      paid = loaded;
      signal?.throwIfAborted();
    } catch (error) {
      abandon(step);
      throw error;
    }
    if (step.outcome) return step.outcome;
  }
}

/** Does a job with the event loop free. `action` is the word for it in an error. */
export async function runJob(
  action: string,
  target: Target,
  order: Order,
  watch: Watch = {},
): Promise<Outcome> {
  const turns = target.path === undefined ? undefined : openings;
  const turn = turns?.take();
  try {
    if (turn) await turn;
    watch.signal?.throwIfAborted();
    linux();
    const ref = refOf(target);
    const first = await patiently(() => perform("startJob", ref, order), watch.signal);
    return await finishJob(first, watch);
  } catch (error) {
    throw explain(error, action, target);
  } finally {
    turns?.giveBack();
  }
}

/** Does a job on this thread. */
export function runJobSync(action: string, target: Target, order: Order): Outcome {
  try {
    let step = despiteLease(() => startJob(refOf(target), order));
    while (step.job) step = continueJob(step.job);
    return step.outcome;
  } catch (error) {
    throw explain(error, action, target);
  }
}

/** The public form of an eviction's or a prefetch's outcome. */
export function changeOf({ pages, before, counts, reason }: Outcome): CacheChange {
  const change = { pages, before, after: counts.cached };
  return reason ? { ...change, reason } : change;
}
