/** Asks the kernel for the pages of a range that are missing, and does not wait for them. */

import { pageSize } from "../../sys/cache/pages.ts";
import { type Span, subtract, wholePages } from "../span.ts";
import { type Action, type JobResult, resultOf, type Selection } from "./job.ts";
import { startReading } from "./look_ahead.ts";
import { cachedSpans, UNKNOWN_COUNTS } from "./measure.ts";

/** Asks for the missing pages of a range. */
export interface AskRequest extends Selection {
  readonly action: "ask";
}

/** What was asked for. */
export interface AskResult extends JobResult {
  /** The pages that were missing. None are asked for where the kernel hides which those are. */
  readonly asked: Span[];
}

/** Starts reading pages. */
export const ASK: Action<AskRequest, undefined, AskResult> = {
  start: () => undefined,
  runSlice(job) {
    const asked = wholePages(job.wanted, pageSize()).flatMap((span) => {
      const cached = cachedSpans(job.file, span);
      return cached ? subtract(span, cached) : [];
    });
    for (const span of asked) startReading(job.file, span);
    return { ...resultOf(job, null, UNKNOWN_COUNTS), asked };
  },
};
