/** The parts of a file that `residency`, `evict` and `prefetch` work on: one range, or a list of them. */
import type { Selection } from "../core/pages/job.ts";
import { alignUp, clip, type Span, union } from "../core/span.ts";
import { type ByteRange, checkOptions, RANGE_RULES, show } from "../input/arguments.ts";
import { cannot, type Subject, toPublicError } from "../input/error.ts";
import { pageSize } from "../sys/cache/pages.ts";

/** One region of a file, or many. */
export interface ByteRanges extends ByteRange {
  /**
   * Many regions, in place of `offset` and `length`. They may come in any order, and overlap. An empty list
   * is no pages.
   */
  ranges?: readonly ByteRange[];
}

/** @internal The rules for {@linkcode ByteRanges}. `selectionOf` checks what the list holds. */
export const RANGES_RULES = { ...RANGE_RULES, ranges: "array" } as const;

/** Returns spans in order. Those that share a page are joined, so that no page counts twice. */
function joinByPage(spans: Span[], page: number): Span[] {
  const joined: Span[] = [];
  for (const { start, end } of union(spans, [])) {
    const sharesPage = start < alignUp(joined.at(-1)?.end ?? 0, page);
    joined.push({ start: sharesPage ? joined.pop()!.start : start, end });
  }
  return joined;
}

/** @internal Returns the selection for options that have passed `RANGES_RULES`, or throws. */
export function selectionOf(
  action: string,
  subject: Subject,
  { offset, length, ranges }: ByteRanges,
): Selection {
  if (ranges === undefined) return { offset, length };
  const start = `${cannot(action, subject)} as ranges`;
  if (offset !== undefined || length !== undefined) {
    throw new TypeError(`${start} cannot be joined with offset or length`);
  }
  const spans = Array.from(ranges, (range, index) => {
    if (Array.isArray(range) || (range?.offset ?? range?.length) === undefined) {
      throw new TypeError(
        `${start}[${index}] must have an offset or a length: received ${show(range)}`,
      );
    }
    checkOptions(action, subject, range, RANGE_RULES);
    return clip(range, Number.MAX_SAFE_INTEGER);
  });
  try {
    return { only: joinByPage(spans, pageSize()) };
  } catch (error) {
    throw toPublicError(error, action, subject);
  }
}
