/** Pages that are still being read cannot be dropped. This finds them, and waits for them. */
import { pageSize } from "../../sys/cache/pages.ts";
import { populate } from "../../sys/cache/populate.ts";
import type { PagedFile } from "../file.ts";
import { drop } from "../pages/drop.ts";
import { WILLNEED_LIMIT_BYTES } from "../pages/look_ahead.ts";
import {
  cachedOrLoadingSpans,
  cachedSpans,
  canUseCachestat,
  countPages,
} from "../pages/measure.ts";
import { bytesIn, type Span, subtract } from "../span.ts";

/** With more spans than this, one count of them all is tried before the calls for each. */
const FEW_SPANS = 4;
/** Waiting for readahead makes at most this many probes, whatever others do to the file. */
const MAX_READAHEAD_PROBES = 64;
/** After this many probes in a row that bring only their own page, nothing more is in flight. */
const MAX_EMPTY_PROBES = 3;

/** Whether the only cached pages from the first span to the last are those between the spans. */
function areAllDropped(file: PagedFile, spans: Span[]): boolean {
  const whole = { start: spans[0]!.start, end: spans.at(-1)!.end };
  const bytesBetween = whole.end - whole.start - bytesIn(spans);
  return countPages(file, whole).cached === bytesBetween / pageSize();
}

/** Drops some spans. Where cachestat shows that pages stayed, it waits for those and drops again. */
export function dropOnceLoaded(file: PagedFile, spans: Span[]): void {
  const canSeeLoading = canUseCachestat(file);
  if (canSeeLoading && spans.length > FEW_SPANS && areAllDropped(file, spans)) return;
  for (const span of spans) {
    drop(file, span);
    const loading = canSeeLoading && !file.mustNotWait ? cachedOrLoadingSpans(file, span) : [];
    if (loading.length === 0) continue;
    for (const { start, end } of loading) populate(file.fd, start, end - start, "random");
    drop(file, span);
  }
}

/**
 * Waits for the reads in a span without cachestat, as mincore does not show them. Each probe waits
 * for the first missing page. That brings in a whole request if one was in flight, and otherwise
 * only that page. Before the offset `askedEnd`, requests are known to have been made.
 */
export function waitForReadsInFlight(file: PagedFile, span: Span, askedEnd: number): void {
  if (file.mustNotWait) return;
  const askedRequests = Math.max(0, askedEnd - span.start) / WILLNEED_LIMIT_BYTES;
  let missingBefore = Infinity;
  let emptyProbes = 0;
  for (let probes = 0; probes < MAX_READAHEAD_PROBES + askedRequests; probes++) {
    const missing = subtract(span, cachedSpans(file, span) ?? []);
    if (missing.length === 0) return;
    const firstMissing = missing[0]!.start;
    const wasEmpty = missingBefore - bytesIn(missing) <= pageSize() && firstMissing >= askedEnd;
    emptyProbes = wasEmpty ? emptyProbes + 1 : 0;
    if (emptyProbes === MAX_EMPTY_PROBES) return;
    missingBefore = bytesIn(missing);
    populate(file.fd, firstMissing, pageSize(), "random");
  }
}
