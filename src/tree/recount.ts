/** Checks many loaded files once the last is in, as that may have pushed the first ones out. */
import type { Order, Outcome } from "../core/pages/job.ts";
import type { Reason } from "../core/pages/cache_change.ts";
import { MOST_RETRIES, whyLost } from "../core/pages/prefetch.ts";
import type { Pacer } from "../async/rate_limiter.ts";
import { ignore } from "../async/abort.ts";
import { Journal } from "./compressed_list.ts";
import { runLanes, type Task } from "./run_batches.ts";

/** What was measured when a file was loaded. */
export interface Loaded extends Task {
  readonly pages: number;
  readonly after: number | null;
  readonly reason?: Reason;
}

/** Hears what a file has cached by now, and why if that is not all. */
export type Listener<T> = (file: T, after: number | null, reason: Reason | undefined) => void;

/** How to check, and whom to tell. */
export interface Recount<T extends Loaded> {
  readonly order: Order;
  readonly signal?: AbortSignal;
  readonly pacer?: Pacer;
  /** Called before each count, of which the last stands. What it gives hears of every file. */
  begin(): Listener<T>;
}

/** For a journal. */
export function weightOf({ item }: Task): number {
  return 1 + (item.order?.only?.length ?? 0);
}

/** Other files could not be measured, or would not be helped by another load. */
function mayChange({ after, pages, reason }: Loaded): boolean {
  return after !== null && pages > 0 && (!reason || reason === "no-room" || reason === "reclaimed");
}

function* filesIn<T>(journal: Journal<[file: T, after: number]>): Generator<T[]> {
  for (const batch of journal.batches()) yield batch.map(([file]) => file);
}

/** Counts again, and loads what is lost if that fits. Says why, if pages are missing in the end. */
export async function recount<T extends Loaded>(
  journal: Journal<T>,
  { order, signal, pacer, begin }: Recount<T>,
): Promise<Reason | undefined> {
  for (let tries = 0;; tries++) {
    const onFile = begin();
    const asItWas = (file: T): void => onFile(file, file.after, file.reason);
    const lost = new Journal<[file: T, after: number]>();
    let pages = 0;
    let cached = 0;
    await runLanes(journal.batches((file) => mayChange(file) || asItWas(file)), {
      order: { ...order, action: "status", slice: undefined },
      signal,
      onOutcome(file: T, outcome: Outcome) {
        const after = outcome.counts.cached ?? outcome.pages;
        pages += outcome.pages;
        cached += after;
        if (after < outcome.pages) lost.add([file, after], weightOf(file));
        else onFile(file, after, undefined);
      },
      // It has gone since, and its pages with it.
      onFailure: (file: T) => onFile(file, 0, "truncated"),
    });
    if (cached >= pages) return undefined;
    const reason = whyLost(pages, cached, tries === MOST_RETRIES);
    if (reason === "no-room" || tries === MOST_RETRIES) {
      for (const batch of lost.batches()) {
        for (const [file, after] of batch) onFile(file, after, reason);
      }
      return reason;
    }
    const again = { ...order, exact: false };
    await runLanes(filesIn(lost), {
      order: again,
      signal,
      pacer,
      onOutcome: ignore,
      onFailure: ignore,
    });
  }
}
