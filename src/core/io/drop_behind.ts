/**
 * Drops the pages that one reader brings into the cache, and keeps all others.
 *
 * Well ahead of itself, before readahead can get there, the reader notes which pages are not cached.
 * Those are called cold. When it has passed a window, it claims the window's cold pages and leaves
 * its entry in the ledger (see `ledger.ts`), which drops them.
 *
 * A note goes stale when someone else loads the page. Our own readahead is told from that by having
 * no gap between itself and the reader. So the notes are checked again as a window comes near, and
 * those beyond the readahead are thrown away when the reader rests or stops.
 *
 * A failure in here costs only the advice, never the bytes.
 */
import { ADVICE, fadvise } from "../../sys/cache/fadvise.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { read } from "../../sys/files/io.ts";
import { currentSize, type PagedFile } from "../file.ts";
import { startReading } from "../pages/look_ahead.ts";
import { cachedSpans, canUseCachestat, countPages, countPagesOfAll } from "../pages/measure.ts";
import {
  alignDown,
  alignOutward,
  alignUp,
  bytesIn,
  difference,
  intersect,
  KiB,
  MiB,
  type Span,
  splitAtMultiples,
  subtract,
  union,
  WINDOW_BYTES,
} from "../span.ts";
import { addNotes, type ColdNotes, notesOf, replaceNotes, windowAt } from "./cold_notes.ts";
import { beginHiddenRead, endHiddenRead, type HiddenRead, readHidden } from "./hidden_cache.ts";
import { dropOnceLoaded, waitForReadsInFlight } from "./in_flight.ts";
import { claimPages, joinWindow, leaveWindow } from "./ledger.ts";

/** A range of up to this size is read without readahead. A longer one would be slower that way. */
const SHORT_RANGE_BYTES = MiB;
/** Readahead of up to 8 MiB, and our own look-ahead, stay within this distance of the reader. */
export const NEARBY_BYTES: number = 32 * MiB;
/** Some devices read much further ahead once a reader has gone on for a while. Notes do so too. */
const MAX_NOTE_DISTANCE_BYTES = 128 * MiB;
const NOTE_DISTANCE_PER_BYTE_READ = 8;
/** A file system may read whole blocks or compressed extents of up to this size. */
const MAX_BLOCK_BYTES = 128 * KiB;
/** Readahead has ended where this much of the file is still cold. It is the size of a large folio. */
const GAP_BYTES = 2 * MiB;

/** One reader's notes, and its place in the ledger. */
export interface DropBehind {
  readonly file: PagedFile;
  /** The offset at which the reader started, or went on after a rest. */
  start: number;
  /** Set once the kernel has refused to show what is cached. No more notes are taken then. */
  hidden?: HiddenRead;
  /** Set if the reader's reads cannot start readahead. */
  isReadaheadOff: boolean;
  /** Set for a short read of a borrowed file, until its pages have been asked for. */
  unasked?: Span;
  /** The ledger's entries that the reader has joined, for the windows from `firstWindow` on. */
  readonly entries: number[];
  firstWindow: number;
  /** The cold pages that have not been claimed yet. */
  readonly notes: ColdNotes;
  /** Cold pages have been noted up to this offset. */
  notedEnd: number;
}

/** A borrowed descriptor's advice is its owner's, and is left alone. */
function turnOffReadahead(file: PagedFile): boolean {
  return file.path !== undefined && fadvise(file.fd, 0, 0, ADVICE.random) === 0;
}

/** Returns the state for a reader of `span`, which may run past the end of the file. */
export function createDropBehind(file: PagedFile, span: Span): DropBehind {
  const { start, end } = span;
  const isShort = end - start <= SHORT_RANGE_BYTES && end < file.size;
  const isRandom = isShort && turnOffReadahead(file);
  // A cached page may carry a flag that starts readahead whatever the advice.
  const isReadaheadOff = isShort && ignoreErrors(() => countPages(file, span).cached) === 0;
  return {
    file,
    start,
    isReadaheadOff,
    // Pages that have been asked for start no readahead when they are read.
    unasked: isReadaheadOff && !isRandom ? span : undefined,
    entries: [],
    firstWindow: windowAt(start),
    notes: new Map(),
    notedEnd: alignDown(start, MAX_BLOCK_BYTES),
  };
}

function windowSpan(window: number): Span {
  return { start: window * WINDOW_BYTES, end: (window + 1) * WINDOW_BYTES };
}

function joinedEnd({ firstWindow, entries }: DropBehind): number {
  return (firstWindow + entries.length) * WINDOW_BYTES;
}

function joinNextWindow({ file, firstWindow, entries }: DropBehind): void {
  entries.push(joinWindow(file.identity!, firstWindow + entries.length));
}

/** Returns the pages of a span that are not cached now, or undefined if the kernel hides them. */
function findCold({ file }: DropBehind, span: Span): Span[] | undefined {
  const cached = ignoreErrors(() => cachedSpans(file, span));
  return cached ? subtract(alignOutward(span, pageSize()), cached) : undefined;
}

/** Returns the offset at which the pages that follow `offset` without a gap come to an end. */
function endOfReadahead({ file, notes, notedEnd }: DropBehind, offset: number): number {
  let end = alignUp(offset, GAP_BYTES);
  while (end < notedEnd) {
    const step = intersect(notesOf(notes, windowAt(end)), { start: end, end: end + GAP_BYTES });
    if (step.length > 0 && ignoreErrors(() => countPagesOfAll(file, step).cached) === 0) break;
    end += GAP_BYTES;
  }
  return end;
}

/** Brings the notes of a window up to date, which were taken while the reader was still far away. */
function checkNotes(state: DropBehind, window: number, position: number): void {
  const [span] = intersect([windowSpan(window)], { start: 0, end: state.notedEnd });
  const coldNow = span && findCold(state, span);
  const noted = notesOf(state.notes, window);
  if (!coldNow || bytesIn(coldNow) === bytesIn(noted)) return;
  const own = intersect(noted, { start: 0, end: endOfReadahead(state, position) });
  replaceNotes(state.notes, window, union(coldNow, own));
}

function noteColdPages(state: DropBehind, reach: number): void {
  const cold = findCold(state, { start: state.notedEnd, end: reach });
  state.notedEnd = reach;
  if (cold) return addNotes(state.notes, cold);
  state.hidden = beginHiddenRead(state.file);
  // Readahead could not be found again if the stream stopped early, so it is better not begun.
  state.isReadaheadOff = turnOffReadahead(state.file);
}

/** Returns the offset up to which a read that ends at `end` may bring in pages. */
function reachOfRead({ file, start, isReadaheadOff }: DropBehind, end: number): number {
  if (isReadaheadOff) return Math.min(alignUp(end, MAX_BLOCK_BYTES), file.size);
  const grown = NOTE_DISTANCE_PER_BYTE_READ * (end - start);
  const distance = Math.min(Math.max(NEARBY_BYTES, grown), MAX_NOTE_DISTANCE_BYTES);
  return Math.min(alignUp(end + distance, WINDOW_BYTES), file.size);
}

/** Gets ready for a read of a span. */
export function prepareRead(state: DropBehind, { start, end }: Span): void {
  const { file } = state;
  const mayHaveGrown = end > file.size && state.entries.length > 0;
  if (mayHaveGrown) file.size = ignoreErrors(() => currentSize(file)) ?? file.size;
  const reach = reachOfRead(state, Math.max(end, state.unasked?.end ?? 0));
  // A window is joined before it is looked at, so that no other reader drops it in between.
  while (joinedEnd(state) < Math.min(reach, end + NEARBY_BYTES)) {
    const window = windowAt(joinedEnd(state));
    joinNextWindow(state);
    if (!state.hidden && state.entries.length > 1) checkNotes(state, window, start);
  }
  if (!state.hidden && reach > state.notedEnd) noteColdPages(state, reach);
  if (state.unasked && !state.hidden) startReading(file, state.unasked);
  state.unasked = undefined;
}

/** Returns the offset up to which pages can be asked for early, and still be dropped later. */
export function lookAheadLimit({ hidden, isReadaheadOff, notedEnd }: DropBehind): number {
  return !hidden && !isReadaheadOff ? notedEnd : 0;
}

/** Whether any page is known to have been cold. */
export function hasColdPages({ hidden, notes }: DropBehind): boolean {
  return !hidden && notes.size > 0;
}

/** Returns how many bytes of a span are known to have been cold. */
export function coldBytesIn({ notes }: DropBehind, span: Span): number {
  const parts = splitAtMultiples(span, WINDOW_BYTES);
  return bytesIn(parts.flatMap((part) => intersect(notesOf(notes, windowAt(part.start)), part)));
}

/** Makes a read that has been prepared. Returns the count or the negated errno. */
export function readPrepared(state: DropBehind, into: Uint8Array, offset: number): number {
  if (!state.hidden) return read(state.file.fd, into, offset);
  const [size, next] = readHidden(state.file, state.hidden, into, offset);
  state.hidden = next;
  return size;
}

function endHidden(state: DropBehind): void {
  if (!state.hidden) return;
  endHiddenRead(state.file, state.hidden);
  state.hidden = { way: "plain" };
}

function leave({ file, notes }: DropBehind, entry: number, window: number): void {
  const base = window * WINDOW_BYTES;
  for (const { start, end } of notesOf(notes, window)) {
    claimPages(entry, { start: start - base, end: end - base });
  }
  notes.delete(window);
  leaveWindow(entry, base, (claimed) => ignoreErrors(() => dropOnceLoaded(file, claimed)));
}

function forgetNotesOutside({ notes }: DropBehind, kept: Span): void {
  for (const window of [...notes.keys()]) {
    replaceNotes(notes, window, intersect(notesOf(notes, window), kept));
  }
}

/** Drops the cold pages of the windows that end at or before an offset. */
export function dropBefore(state: DropBehind, offset: number): void {
  const { entries } = state;
  if (windowSpan(state.firstWindow).end > offset) return;
  while (entries.length > 0 && windowSpan(state.firstWindow).end <= offset) {
    leave(state, entries.shift()!, state.firstWindow);
    state.firstWindow++;
  }
  if (entries.length > 0) return;
  // The reader may have skipped a hole, and then starts afresh.
  state.firstWindow = windowAt(offset);
  state.notedEnd = Math.max(state.notedEnd, alignDown(offset, MAX_BLOCK_BYTES));
  forgetNotesOutside(state, { start: windowSpan(state.firstWindow).start, end: Infinity });
}

/** Cuts off the windows that end at or before an offset, so that another thread can drop them. */
export function splitBefore(state: DropBehind, offset: number): DropBehind | undefined {
  const { firstWindow, entries, notes } = state;
  const count = Math.min(entries.length, windowAt(offset) - firstWindow);
  if (count <= 0) return undefined;
  const passed = new Map([...notes].filter(([window]) => window < firstWindow + count));
  for (const window of passed.keys()) notes.delete(window);
  state.firstWindow += count;
  return { ...state, firstWindow, entries: entries.splice(0, count), notes: passed };
}

/** Returns all the pages that a reader has noted as cold, in order. */
export function notedPages({ notes }: DropBehind): Span[] {
  return [...notes.keys()].sort((a, b) => a - b).flatMap((window) => notesOf(notes, window));
}

/** Returns the pages that a reader which got to `position` has brought in, with its readahead. */
export function loadedPages(state: DropBehind, position: number): Span[] {
  return intersect(notedPages(state), { start: 0, end: endOfReadahead(state, position) });
}

/** Takes some pages out of the notes, so that this reader does not drop them. */
export function sparePages(state: DropBehind, spared: Span[]): void {
  if (spared.length === 0) return;
  const rest = difference(notedPages(state), spared);
  state.notes.clear();
  addNotes(state.notes, rest);
}

/**
 * Keeps only the notes of what the reader has brought in, and leaves the windows beyond that. The
 * reader has got to `position`, and has asked ahead up to `askedEnd`.
 */
export function settleDropBehind(state: DropBehind, position: number, askedEnd: number): void {
  const { file, entries, notedEnd } = state;
  const mayHaveReadsInFlight = (lookAheadLimit(state) > 0 && position < file.size) ||
    position < askedEnd;
  if (mayHaveReadsInFlight && !canUseCachestat(file)) {
    const start = alignDown(position, pageSize());
    const ahead = { start, end: Math.min(notedEnd, position + NEARBY_BYTES) };
    ignoreErrors(() => waitForReadsInFlight(file, ahead, askedEnd));
  }
  const end = endOfReadahead(state, Math.max(position, askedEnd));
  state.start = position;
  state.notedEnd = Math.min(notedEnd, end);
  if (end < notedEnd) forgetNotesOutside(state, { start: 0, end });
  while (joinedEnd(state) < state.notedEnd) joinNextWindow(state);
  while (entries.length > 0 && joinedEnd(state) - WINDOW_BYTES >= end) {
    const entry = entries.pop()!;
    leave(state, entry, state.firstWindow + entries.length);
  }
}

/** Drops all that is left, for a reader that got to `position` and asked ahead up to `askedEnd`. */
export function finishDropBehind(state: DropBehind, position: number, askedEnd: number): void {
  endHidden(state);
  settleDropBehind(state, position, askedEnd);
  dropBefore(state, Number.MAX_SAFE_INTEGER);
}

/** Leaves the ledger without touching the file, whose descriptor may be another file's by now. */
export function forgetDropBehind(state: DropBehind): void {
  endHidden(state);
  for (const entry of state.entries.splice(0)) leaveWindow(entry, 0, () => {});
}
