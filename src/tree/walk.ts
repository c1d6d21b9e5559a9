/** Does an order to every file under some paths. */
import type { Order, Outcome } from "../core/pages/job.ts";
import { clip, MiB } from "../core/span.ts";
import type { Pacer } from "../async/rate_limiter.ts";
import { explain } from "../input/error.ts";
import { linux } from "../sys/libc.ts";
import { Finder, type Found } from "./file_finder.ts";
import { runLanes } from "./run_batches.ts";
import type { WalkOptions } from "./options.ts";

/** Large files wait until there are this many or the rest are done, as then progress has a total. */
const MOST_WAITING = 4096;

/** Hands failures to `onError`, or else keeps the first for the end. */
export class Failures {
  count = 0;
  readonly #action: string;
  readonly #onError: WalkOptions["onError"];
  #first: unknown;

  constructor(action: string, onError: WalkOptions["onError"]) {
    this.#action = action;
    this.#onError = onError;
  }

  readonly add = (cause: Error, path: string): void => {
    this.count++;
    const error = explain(cause, this.#action, { path }) as Error;
    if (this.#onError) this.#onError(error, path);
    else this.#first ??= error;
  };

  throwFirst(): void {
    if (this.#first) throw this.#first;
  }
}

/** What a walk does. */
export interface Visit {
  readonly order: Order;
  readonly failures: Failures;
  readonly pacer?: Pacer;
  onOutcome(file: Found, outcome: Outcome): void;
  /** Awaited between batches. */
  breathe?(): Promise<void> | undefined;
}

/** Resolves to the number of directories. */
export async function walk(paths: unknown, options: WalkOptions, visit: Visit): Promise<number> {
  const { order, failures, pacer, onOutcome } = visit;
  const finder = new Finder(paths, options, failures.add);
  const stopper = new AbortController();
  const signal = options.signal
    ? AbortSignal.any([options.signal, stopper.signal])
    : stopper.signal;
  const isSlow = order.action === "evict" || order.action === "prefetch";
  let done = 0;
  let noticed = 0;
  let isAllFound = false;

  const large: Found[] = [];

  function onAdvance(bytes: number): void {
    done += bytes;
    options.onProgress?.({ done, total: isAllFound ? Math.max(noticed, done) : null });
  }

  async function* batches(): AsyncGenerator<Found[], void> {
    for await (const found of finder.batches(signal)) {
      await visit.breathe?.();
      yield found.filter((file) => {
        const { start, end } = clip(order, file.item.size);
        noticed += end - start;
        return !(isSlow && end - start > MiB && large.push(file));
      });
      while (large.length > MOST_WAITING) yield [large.pop()!];
    }
    isAllFound = true;
    if (noticed > 0) onAdvance(0);
  }

  linux();
  const onFailure = ({ item }: Found, error: Error): void => failures.add(error, item.path);
  const work = { order, signal, pacer, onOutcome, onFailure, onAdvance };
  await runLanes(batches(), { ...work, room: finder.room }, stopper);
  await runLanes(large.map((file) => [file]).values(), work);
  return finder.directories;
}
