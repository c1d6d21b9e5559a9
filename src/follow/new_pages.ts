/**
 * Decides which pages of a watched file belong to a scan. The reads and writes cannot be seen, so it goes
 * by the pages that appear. Nothing here makes a system call.
 */

import {
  alignDown,
  bytesIn,
  difference,
  intersect,
  MiB,
  overlap,
  type Span,
  union,
} from "../core/span.ts";

/** New pages in more short runs than this come from random reads. */
const MAX_SHORT_RUNS = 16;
/** The kernel keeps a folio that crosses the end of a range, and none crosses a multiple of this. */
const MAX_FOLIO_BYTES = 2 * MiB;

/** What is known of a file's pages. Each list is in order. */
export interface KnownPages {
  /** The cached pages that stay. */
  readonly hot: Span[];
  /** The other pages that were cached at the last look. */
  readonly fresh: Span[];
  /** Where scans have been, even if their pages have gone. */
  readonly scanned: Span[];
  /** Set once random reads have been seen. The pages that they leave would soon join any two runs. */
  readonly isRandom?: true;
}

/** What is known of a file that has no page cached. */
export const NO_PAGES: KnownPages = { hot: [], fresh: [], scanned: [] };

/** Returns the cached pages that were not there at the last look. */
export function arrivedPages({ hot, fresh }: KnownPages, cached: Span[]): Span[] {
  return difference(difference(cached, hot), fresh);
}

/** Returns the state in which some more pages stay. */
export function withHot(known: KnownPages, spans: Span[]): KnownPages {
  return { ...known, hot: union(known.hot, spans), fresh: difference(known.fresh, spans) };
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
 * Takes in what is cached now. A run of pages without a gap is a scan once `minScanBytes` of it are new.
 * Pages that have been dropped are no gap, and neither are hot pages until random reads have been seen.
 */
export function withCached(known: KnownPages, cached: Span[], minScanBytes: number): KnownPages {
  const hot = overlap(known.hot, cached);
  const fresh = difference(cached, hot);
  const runs = union(known.isRandom ? fresh : cached, known.scanned);
  const scanned: Span[] = [];
  const shortRuns: Span[] = [];
  for (const [run, inside] of groupByRun(runs, union(fresh, known.scanned))) {
    if (bytesIn(inside) < minScanBytes) shortRuns.push(run);
    else scanned.push({ start: inside[0]!.start, end: inside.at(-1)!.end });
  }
  const next = { ...known, hot, fresh, scanned };
  // Reads that are in flight leave gaps too, but only until the next look.
  const grown = [...groupByRun(runs, arrivedPages(known, cached))].map(([run]) => run);
  if (difference(shortRuns, grown).length <= MAX_SHORT_RUNS) return next;
  return withHot({ ...next, isRandom: true }, overlap(fresh, shortRuns));
}

/** Returns the new pages of scans that lie at least `distance` bytes behind the newest of their run. */
export function passedPages({ hot, fresh, scanned }: KnownPages, distance: number): Span[] {
  const ofScans = overlap(fresh, scanned);
  if (distance === 0) return ofScans;
  return [...groupByRun(union(hot, fresh), ofScans)].flatMap(([, inside]) => {
    const end = alignDown(Math.max(0, inside.at(-1)!.end - distance), MAX_FOLIO_BYTES);
    return intersect(inside, { start: 0, end });
  });
}
