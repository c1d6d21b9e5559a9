/** The two actions that only measure: counting the cached pages, and listing them. */
import { appendSpan, intersect, type Span } from "../span.ts";
import {
  type Action,
  hasMoreSlices,
  type JobResult,
  resultOf,
  type Selection,
  takeLargeSlice,
} from "./job.ts";
import {
  addCounts,
  cachedSpans,
  countPagesOfAll,
  type PageCounts,
  totalPages,
  UNKNOWN_COUNTS,
  ZERO_COUNTS,
} from "./measure.ts";

/** Asks for the counts of a range's pages. */
export interface StatusRequest extends Selection {
  readonly action: "status";
}

/** Counts pages. */
export const STATUS: Action<StatusRequest, { counts: PageCounts }> = {
  start: () => ({ counts: ZERO_COUNTS }),
  runSlice(job) {
    const { file, state } = job;
    state.counts = addCounts(state.counts, countPagesOfAll(file, takeLargeSlice(job)));
    return hasMoreSlices(job) ? undefined : resultOf(job, state.counts.cached, state.counts);
  },
};

/** Asks which parts of a range are cached. */
export interface RangesRequest extends Selection {
  readonly action: "ranges";
}

/** The cached parts of a range. */
export interface RangesResult extends JobResult {
  /** The cached parts, in order, or null if the kernel will not tell. */
  readonly cachedSpans: Span[] | null;
}

/** Lists the cached parts. */
export const RANGES: Action<RangesRequest, { found: Span[] }, RangesResult> = {
  start: () => ({ found: [] }),
  runSlice(job) {
    const { found } = job.state;
    for (const part of takeLargeSlice(job)) {
      const spans = cachedSpans(job.file, part);
      if (!spans) return { ...resultOf(job, null, UNKNOWN_COUNTS), cachedSpans: null };
      for (const span of intersect(spans, part)) appendSpan(found, span);
    }
    if (hasMoreSlices(job)) return undefined;
    const cached = totalPages(found);
    return { ...resultOf(job, cached, { ...UNKNOWN_COUNTS, cached }), cachedSpans: found };
  },
};
