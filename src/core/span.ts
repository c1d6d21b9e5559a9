/** Arithmetic on regions of a file. No bit operators: those stop at 32 bits. */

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
export const MiB = 1024 * 1024;

/**
 * The unit of loading and of tidying up. The kernel skips a folio that crosses the end of a range,
 * which is why advising each chunk drops next to nothing. No folio crosses a multiple of this.
 */
export const WINDOW: number = 8 * MiB;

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
export function outward({ start, end }: Span, unit: number): Span {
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
export function windows({ start, end }: Span, size: number): Span[] {
  const parts: Span[] = [];
  while (start < end) {
    const edge = Math.min(alignDown(start, size) + size, end);
    parts.push({ start, end: edge });
    start = edge;
  }
  return parts;
}

/** What some spans have within another. */
export function within(spans: readonly Span[], outer: Span): Span[] {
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
export function append(spans: Span[], { start, end }: Span): void {
  if (end <= start) return;
  const touches = spans.length > 0 && spans.at(-1)!.end >= start;
  spans.push({ start: touches ? spans.pop()!.start : start, end });
}
