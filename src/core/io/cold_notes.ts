/**
 * One reader's notes of which pages were cold, window by window.
 *
 * A reader is sent to a worker and back for each request, and a database's hot pages are scattered
 * in thousands of runs. So each window's runs are packed in a string, which is quick to send. It has
 * two characters for each run: its start and its end in the window, in units of 4 KiB.
 */
import { appendSpan, KiB, type Span, splitAtMultiples, WINDOW_BYTES } from "../span.ts";

/** By the number of the window. */
export type ColdNotes = Map<number, string>;

/** The smallest size of a page. */
const UNIT_BYTES = 4 * KiB;

/** Returns the number of the window that holds an offset. */
export function windowAt(offset: number): number {
  return Math.floor(offset / WINDOW_BYTES);
}

/** Adds some page-aligned spans. They are in order, and come after those noted in their windows. */
export function addNotes(notes: ColdNotes, spans: readonly Span[]): void {
  for (const span of spans) {
    for (const { start, end } of splitAtMultiples(span, WINDOW_BYTES)) {
      const window = windowAt(start);
      const base = window * WINDOW_BYTES;
      const run = String.fromCharCode((start - base) / UNIT_BYTES, (end - base) / UNIT_BYTES);
      notes.set(window, (notes.get(window) ?? "") + run);
    }
  }
}

/** Returns the cold spans of a window, in order. */
export function notesOf(notes: ColdNotes, window: number): Span[] {
  const text = notes.get(window) ?? "";
  const offsetAt = (index: number): number =>
    window * WINDOW_BYTES + text.charCodeAt(index) * UNIT_BYTES;
  const spans: Span[] = [];
  for (let index = 0; index < text.length; index += 2) {
    appendSpan(spans, { start: offsetAt(index), end: offsetAt(index + 1) });
  }
  return spans;
}

/** Replaces the notes of a window. */
export function replaceNotes(notes: ColdNotes, window: number, spans: readonly Span[]): void {
  notes.delete(window);
  addNotes(notes, spans);
}
