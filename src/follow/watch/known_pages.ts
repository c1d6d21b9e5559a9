/**
 * What is known of the pages of a watched file, and which of them belong to a scan. The reads and writes
 * cannot be seen, so it goes by the pages that appear. Nothing here makes a system call.
 *
 * A page can only move down this list, or from `going` back to `missing`. One that is on none of the
 * lists is hot, and stays. So a page can go only if it has been seen missing.
 */

import {
  alignDown,
  bytesIn,
  difference,
  intersect,
  MiB,
  overlap,
  type Span,
  subtract,
  union,
} from "../../core/span.ts";

/** New pages in more short runs than this come from random reads. */
const MAX_SHORT_RUNS = 16;
/** The kernel keeps a folio that crosses the end of a range, and none crosses a multiple of this. */
const MAX_FOLIO_BYTES = 2 * MiB;
/** Each look goes through the whole list, so missing pages in further spans are taken for hot ones. */
const MAX_MISSING_SPANS = 4096;

/** Each list is in order. */
export interface KnownPages {
  /** Not looked at yet. */
  readonly unseen: Span[];
  readonly missing: Span[];
  /** Cached now, but it is not known who has loaded them. */
  readonly arrived: Span[];
  /** The program has brought them in, and may still need them. */
  readonly own: Span[];
  /** A scan has passed them, and the policy does not keep them. */
  readonly going: Span[];
  /** Where scans have been, whatever has become of the pages. */
  readonly scanned: Span[];
  /** The program's pages that were the last to arrive. Each reader is near the end of one of these spans. */
  readonly newest: Span[];
}

/** What is known of a file of which every page stays. */
export const ALL_HOT: KnownPages = {
  unseen: [],
  missing: [],
  arrived: [],
  own: [],
  going: [],
  scanned: [],
  newest: [],
};

const EVERYTHING: Span = { start: 0, end: Infinity };

/** Takes in which pages of a span are cached. */
export function afterMeasuring(known: KnownPages, span: Span, cached: Span[]): KnownPages {
  const seenMissing = difference(intersect(known.unseen, span), cached);
  const arrived = overlap(intersect(known.missing, span), cached);
  const unseen = difference(known.unseen, [span]);
  if (seenMissing.length === 0 && arrived.length === 0) return { ...known, unseen };
  const missing = union(difference(known.missing, arrived), seenMissing).slice(
    0,
    MAX_MISSING_SPANS,
  );
  return { ...known, unseen, missing, arrived: union(known.arrived, arrived) };
}

/** Yields each run that has some of the spans in it, with those. Every span lies within a run. */
function* groupByRun(runs: Span[], spans: Span[]): Generator<[run: Span, inside: Span[]]> {
  let next = 0;
  for (const run of runs) {
    const first = next;
    while (next < spans.length && spans[next]!.start < run.end) next++;
    if (next > first) yield [run, spans.slice(first, next)];
  }
}

/**
 * Takes the pages that have arrived for the program's. A run of pages without a gap is a scan once
 * `minScanBytes` of it are the program's. Hot pages are no gap, and neither are those that have been dropped.
 * If the program reads at random, every page stays: those that it leaves would soon join any two runs.
 */
export function afterClaiming(known: KnownPages, minScanBytes: number): KnownPages {
  if (known.arrived.length === 0) return known;
  const own = union(known.own, known.arrived);
  const runs = subtract(EVERYTHING, difference(known.missing, known.scanned));
  const scanned: Span[] = [];
  const shortRuns: Span[] = [];
  for (const [run, inside] of groupByRun(runs, union(own, known.scanned))) {
    if (bytesIn(inside) < minScanBytes) shortRuns.push(run);
    else scanned.push({ start: inside[0]!.start, end: inside.at(-1)!.end });
  }
  // Reads that are in flight leave gaps too, but only until the next look.
  const grown = [...groupByRun(runs, known.arrived)].map(([run]) => run);
  if (difference(shortRuns, grown).length > MAX_SHORT_RUNS) return ALL_HOT;
  return { ...known, arrived: [], own, scanned, newest: known.arrived };
}

/** Returns the program's pages in scans that lie at least `distance` bytes behind the newest of their run. */
export function passedPages(
  { missing, own, scanned, newest }: KnownPages,
  distance: number,
): Span[] {
  const ofScans = overlap(own, scanned);
  if (distance === 0) return ofScans;
  const behind = (end: number): number => alignDown(Math.max(0, end - distance), MAX_FOLIO_BYTES);
  const passed = [...groupByRun(subtract(EVERYTHING, missing), ofScans)].flatMap(([, inside]) => {
    return intersect(inside, { start: 0, end: behind(inside.at(-1)!.end) });
  });
  // The runs of two readers join when the first reaches the place where the second began.
  return difference(passed, union(newest.map(({ end }) => ({ start: behind(end), end })), []));
}

/** Takes the policy's decision that of some passed pages, some go and the others stay. */
export function afterPassing(known: KnownPages, passed: Span[], going: Span[]): KnownPages {
  return { ...known, own: difference(known.own, passed), going: union(known.going, going) };
}

/** Takes in that some pages have been seen gone. They count as new if the program comes back to them. */
export function afterDropping(known: KnownPages, gone: Span[]): KnownPages {
  return { ...known, going: difference(known.going, gone), missing: union(known.missing, gone) };
}
