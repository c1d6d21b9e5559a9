/** Limits how much a prefetch loads. Each file is measured first, and is granted what it lacks. */
import { ignore } from "../async/abort.ts";
import type { Reason } from "../core/pages/cache_change.ts";
import type { Selection } from "../core/pages/job.ts";
import type { RangesRequest, RangesResult } from "../core/pages/status.ts";
import { bytesIn, clip, difference, intersect, type Span, wholePages } from "../core/span.ts";
import type { WorkingDirectory } from "../input/working_directory.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { type BatchItem, runBatches } from "./run_batches.ts";

/** What one file is granted. */
export interface Grant {
  /** What to prefetch: the parts that are cached, and the first of those that are missing. */
  readonly only: Span[];
  readonly spentPages: number;
  readonly leftOutPages: number;
}

/** Spends up to `maxPages` on the parts of `wanted` that are not cached, from their start. */
export function grant(wanted: Span[], cached: Span[], maxPages: number, page: number): Grant {
  const missing = difference(wholePages(wanted, page), wholePages(cached, page));
  const leftOut: Span[] = [];
  let bytesLeft = maxPages * page;
  for (const { start, end } of missing) {
    const granted = Math.min(bytesLeft, end - start);
    bytesLeft -= granted;
    if (start + granted < end) leftOut.push({ start: start + granted, end });
  }
  const leftOutPages = bytesIn(leftOut) / page;
  return {
    only: difference(wanted, leftOut),
    spentPages: bytesIn(missing) / page - leftOutPages,
    leftOutPages,
  };
}

/** An item that has been granted its part. */
export type Budgeted<Item> = Item & { readonly leftOut?: number };

/** Returns a file's figures with the pages that were left out of it, if there are any. */
export function withLeftOut<File extends { pages: number; reason?: Reason }>(
  file: File,
  leftOut = 0,
): File {
  if (leftOut === 0) return file;
  return { ...file, pages: file.pages + leftOut, leftOut, reason: file.reason ?? "over-budget" };
}

/** What the measuring shares with the prefetch. */
export interface BudgetOptions extends Selection {
  readonly cwd?: WorkingDirectory;
  readonly signal?: AbortSignal;
}

/** The budget of one prefetch. */
export class LoadBudget {
  #pagesLeft: number;
  readonly #options: BudgetOptions;

  constructor(bytes: number | bigint, options: BudgetOptions) {
    this.#pagesLeft = Math.floor(Number(bytes) / pageSize());
    this.#options = options;
  }

  #spendOnOne<Item extends BatchItem>(
    item: Item,
    measured: RangesResult | undefined,
  ): Budgeted<Item> {
    const selection: Selection = { ...this.#options, ...item.file.request };
    // A file that could not be measured is granted nothing, and fails again when its turn comes.
    const span = clip(selection, measured?.size ?? 0);
    const wanted = intersect(selection.only ?? [span], span);
    const { only, spentPages, leftOutPages } = grant(
      wanted,
      measured?.cachedSpans ?? [],
      this.#pagesLeft,
      pageSize(),
    );
    this.#pagesLeft -= spentPages;
    return {
      ...item,
      file: { ...item.file, request: { ...item.file.request, only } },
      leftOut: leftOutPages,
    };
  }

  /** Resolves to the items, each cut down to what it is granted. The earlier ones come first. */
  async spendOn<Item extends BatchItem>(items: Item[]): Promise<Budgeted<Item>[]> {
    const { offset, length, cwd, signal } = this.#options;
    const measured = new Map<Item, RangesResult>();
    await runBatches<Item, RangesRequest>([items].values(), {
      request: { action: "ranges", offset, length },
      cwd,
      signal,
      onResult: (item, result) => measured.set(item, result),
      onError: ignore,
    });
    return items.map((item) => this.#spendOnOne(item, measured.get(item)));
  }
}
