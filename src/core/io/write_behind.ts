/**
 * Drops the pages behind some writes that go in order.
 *
 * Dirty pages cannot be dropped. So when a window is full, its write-back is started, and then the
 * window before it is waited for and dropped. The disk thus stays busy while the next window fills.
 * Deciding on a step is apart from taking it, so that another thread can do the waiting.
 */

import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { syncFileRange } from "../../sys/files/io.ts";
import type { PagedFile } from "../file.ts";
import { drop, writeBack } from "../pages/drop.ts";
import { dropOnceReleased, dropOnceWritten } from "../pages/drop_written.ts";
import { cachedSpans } from "../pages/measure.ts";
import {
  alignDown,
  alignOutward,
  alignUp,
  intersect,
  type Span,
  subtract,
  WINDOW_BYTES,
} from "../span.ts";

/** How far the pages of some writes have been dealt with. */
export interface WriteBehind {
  /** The pages of the old contents that were cached before they were written over. They stay. */
  hot: Span[];
  /** Such pages have been looked for up to this offset. */
  hotNotedEnd: number;
  /** Write-back has been started up to this offset. */
  writeBackEnd: number;
  /** Pages have been dropped up to this offset. */
  droppedEnd: number;
}

/** What to do to a file. */
export interface WriteStep {
  /** Start its write-back. */
  readonly start?: Span;
  /** Wait for its write-back. */
  readonly wait: Span;
  /** The parts of `wait` that have to go. */
  readonly spans: Span[];
}

/** Returns the state for writes that begin at an offset. */
export function createWriteBehind(offset: number): WriteBehind {
  return { hot: [], hotNotedEnd: 0, writeBackEnd: offset, droppedEnd: offset };
}

/** Before a write to a span, notes which of the pages that it may write over are cached. */
export function noteHotPages(state: WriteBehind, file: PagedFile, written: Span): void {
  const start = Math.max(alignDown(written.start, pageSize()), state.hotNotedEnd);
  const end = Math.min(alignUp(written.end, WINDOW_BYTES), file.size);
  if (end <= state.hotNotedEnd) return;
  state.hot = state.hot.concat(ignoreErrors(() => cachedSpans(file, { start, end })) ?? []);
  state.hotNotedEnd = end;
}

function stepUpTo(state: WriteBehind, end: number): WriteStep {
  const wait = alignOutward({ start: state.droppedEnd, end }, pageSize());
  const spans = subtract(wait, state.hot);
  state.hot = intersect(state.hot, { start: end, end: Infinity });
  state.droppedEnd = Math.max(state.droppedEnd, end);
  return { wait, spans };
}

/** Returns the step for writes that have got to `position`, if they have filled a window. */
export function nextWriteStep(state: WriteBehind, position: number): WriteStep | undefined {
  const start = { start: state.writeBackEnd, end: alignDown(position, WINDOW_BYTES) };
  if (start.end <= start.start) return undefined;
  state.writeBackEnd = start.end;
  // One huge write fills many windows, and only the last of those is left for the next step.
  return { ...stepUpTo(state, Math.max(start.start, start.end - WINDOW_BYTES)), start };
}

/** Returns the step for writes that have ended at `position`, in a file that had `oldSize` bytes. */
export function lastWriteStep(state: WriteBehind, position: number, oldSize: number): WriteStep {
  // A write that fell short can leave a folio that reaches past the end of the file.
  return stepUpTo(state, position < oldSize ? position : alignUp(position, WINDOW_BYTES));
}

/** Takes a step. A write error is thrown, as the kernel reports it only once to each open file. */
export function takeWriteStep(file: PagedFile, { start, wait, spans }: WriteStep): void {
  if (start) syncFileRange(file.fd, start.start, start.end - start.start, "start");
  writeBack(file, wait);
  ignoreErrors(() => {
    const dropAll = (): void => spans.forEach((span) => drop(file, span));
    dropAll();
    dropOnceReleased(file, spans, dropAll);
  });
}

/** Takes a step for a caller that cannot report a write error, and so leaves that with the kernel. */
export function takeWriteStepQuietly(file: PagedFile, { start, spans }: WriteStep): void {
  if (start) syncFileRange(file.fd, start.start, start.end - start.start, "start");
  dropOnceWritten(file, spans);
}
