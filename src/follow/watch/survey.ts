/** Finds out which pages of a file are cached, in steps that each take well under a millisecond. */

import type { PagedFile } from "../../core/file.ts";
import { cachedSpans, canUseCachestat, countPages } from "../../core/pages/measure.ts";
import { alignDown, alignOutward, MiB, pagesIn, type Span } from "../../core/span.ts";
import { pageSize } from "../../sys/cache/pages.ts";

/** A step of one of these sizes is taken where all its pages are missing, or all are cached. */
const COUNTED_STEP_BYTES = [256 * MiB, 64 * MiB];
/** Otherwise each page has to be looked at. */
const EXACT_STEP_BYTES = 16 * MiB;

/** What one step has found. */
export interface SurveyStep {
  readonly span: Span;
  /** It is null if the kernel hides the cache. */
  readonly cached: Span[] | null;
  /** About how long the step takes at worst, where one that finds no page counts 1. */
  readonly cost: number;
}

/** Takes the step that begins at a page-aligned offset within the file. */
export function surveyFrom(file: PagedFile, start: number): SurveyStep {
  const stepOf = (size: number): Span =>
    alignOutward({ start, end: Math.min(alignDown(start, size) + size, file.size) }, pageSize());
  for (const size of canUseCachestat(file) ? COUNTED_STEP_BYTES : []) {
    if (start % size !== 0) continue;
    const span = stepOf(size);
    const { cached } = countPages(file, span);
    if (cached === 0) return { span, cached: [], cost: 1 };
    if (cached === pagesIn(span, pageSize())) return { span, cached: [span], cost: 8 };
  }
  const span = stepOf(EXACT_STEP_BYTES);
  return { span, cached: cachedSpans(file, span), cost: 2 };
}
