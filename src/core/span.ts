/** Arithmetic on regions of a file. It uses no bit operators, because those stop at 32 bits. */

/** The bytes from `start` up to, and not including, `end`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** A region as callers give it. With no length, it runs to the end. */
export interface Range {
  readonly offset?: number | bigint;
  readonly length?: number | bigint;
}

/** In bytes. */
export const KiB = 1024;
/** In bytes. */
export const MiB: number = 1024 * KiB;

/**
 * Files are loaded and dropped in aligned windows of this size. The kernel caches pages in groups
 * called folios, and does not drop a folio that crosses the end of a range. No folio crosses the
 * edge of a window.
 */
export const WINDOW_BYTES: number = 8 * MiB;

/** Rounds down to a multiple. */
export function alignDown(offset: number, unit: number): number {
  return offset - offset % unit;
}

/** Rounds up to a multiple. */
export function alignUp(offset: number, unit: number): number {
  return offset % unit === 0 ? offset : alignDown(offset, unit) + unit;
}

/** The part of a range that lies within a file. */
export function clip({ offset = 0, length = Infinity }: Range, size: number): Span {
  const start = Math.min(Number(offset), size);
  return { start, end: Math.min(start + Number(length), size) };
}

/** Widens a span to the pages that it touches. An empty span touches none. */
export function alignOutward({ start, end }: Span, unit: number): Span {
  const first = alignDown(start, unit);
  return { start: first, end: end > start ? alignUp(end, unit) : first };
}

/** How many pages a span touches. */
export function pagesIn({ start, end }: Span, page: number): number {
  return end > start ? Math.ceil(end / page) - Math.floor(start / page) : 0;
}

/** How many bytes some spans hold. */
export function bytesIn(spans: readonly Span[]): number {
  let bytes = 0;
  for (const { start, end } of spans) bytes += end - start;
  return bytes;
}

/** Cuts a span at every multiple of `size`. */
export function splitAtMultiples({ start, end }: Span, size: number): Span[] {
  const parts: Span[] = [];
  while (start < end) {
    const edge = Math.min(alignDown(start, size) + size, end);
    parts.push({ start, end: edge });
    start = edge;
  }
  return parts;
}

/** Returns the parts of some spans that lie within another. */
export function intersect(spans: readonly Span[], outer: Span): Span[] {
  const parts: Span[] = [];
  for (const span of spans) {
    const start = Math.max(span.start, outer.start);
    const end = Math.min(span.end, outer.end);
    if (end > start) parts.push({ start, end });
  }
  return parts;
}

/** What is left of a span without the `holes`, which are in order of their starts. */
export function subtract({ start, end }: Span, holes: readonly Span[]): Span[] {
  const rest: Span[] = [];
  for (const hole of [...holes, { start: end, end }]) {
    const stop = Math.min(hole.start, end);
    if (stop > start) rest.push({ start, end: stop });
    start = Math.max(start, hole.end);
  }
  return rest;
}

/** Adds a span to an ordered list, joining it to the last if they touch. */
export function appendSpan(spans: Span[], { start, end }: Span): void {
  if (end <= start) return;
  const last = spans.at(-1);
  if (last && last.end >= start) {
    spans[spans.length - 1] = { start: last.start, end: Math.max(last.end, end) };
  } else {
    spans.push({ start, end });
  }
}

/** Returns the bytes that are in either of two lists of spans, as one ordered list. */
export function union(a: readonly Span[], b: readonly Span[]): Span[] {
  const joined: Span[] = [];
  for (const span of [...a, ...b].sort((x, y) => x.start - y.start)) appendSpan(joined, span);
  return joined;
}

/** Returns the pages that some spans touch, as one ordered list. */
export function wholePages(spans: readonly Span[], page: number): Span[] {
  return union(spans.map((span) => alignOutward(span, page)), []);
}

/** Returns the bytes of one ordered list of spans that are not in another. */
export function difference(spans: readonly Span[], holes: readonly Span[]): Span[] {
  const rest: Span[] = [];
  let first = 0;
  for (const span of spans) {
    while (first < holes.length && holes[first]!.end <= span.start) first++;
    let last = first;
    while (last < holes.length && holes[last]!.start < span.end) last++;
    for (const part of subtract(span, holes.slice(first, last))) rest.push(part);
  }
  return rest;
}

/** Returns the bytes that are in both of two ordered lists of spans. */
export function overlap(a: readonly Span[], b: readonly Span[]): Span[] {
  return difference(a, difference(a, b));
}
