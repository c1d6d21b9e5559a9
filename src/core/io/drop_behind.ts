/**
 * Drops the pages that one reader brings into the cache, and keeps those that were there before.
 *
 * Well ahead of the reader, before readahead can get there, it asks the kernel which pages are not
 * cached, and marks them as cold in the ledger (see `ledger.ts`). When the reader has passed a
 * window, it leaves that window's entry, which drops the cold pages.
 *
 * A failure in here costs only the advice, never the bytes.
 */
import { ignoreErrors } from "../../sys/errno.ts";
import { ADVICE, fadvise } from "../../sys/fadvise.ts";
import { read, transferWithFlag } from "../../sys/io.ts";
import { pageSize } from "../../sys/pages.ts";
import { currentSize, type PagedFile } from "../file.ts";
import { cachedSpans, canUseCachestat, countPages } from "../pages/measure.ts";
import {
  alignDown,
  alignOutward,
  alignUp,
  KiB,
  MiB,
  type Span,
  splitAtMultiples,
  subtract,
  WINDOW_BYTES,
} from "../span.ts";
import { dropOnceLoaded, waitForReadsInFlight } from "./in_flight.ts";
import { approachWindow, joinWindow, leaveWindow, markCold, NO_ENTRY } from "./ledger.ts";

/** A range of up to this size is read without readahead. A longer one would be slower that way. */
const SHORT_RANGE_BYTES = MiB;
/** Readahead of up to 8 MiB, and our own look-ahead, stay within this distance of the reader. */
export const NEARBY_BYTES: number = 32 * MiB;
/** Some devices read much further ahead once a reader has gone on for a while. Marks do so too. */
const MAX_MARK_DISTANCE_BYTES = 128 * MiB;
const MARK_DISTANCE_PER_BYTE_READ = 8;
/** A file system may read whole blocks or compressed extents of up to this size. */
const MAX_BLOCK_BYTES = 128 * KiB;

/** One reader's place in the ledger. */
export interface DropBehind {
  readonly file: PagedFile;
  /** The offset at which the reader started. */
  readonly start: number;
  /**
   * `"mark"` is the way described above. If the kernel hides what is cached, `RWF_DONTCACHE` leaves
   * the choice to the kernel. If that is refused too, all that is read is dropped.
   */
  method: "mark" | "dontcache" | "drop all";
  /** Set if the reader's reads cannot start readahead. */
  isReadaheadOff: boolean;
  /** The ledger's entries that the reader has joined, for the windows from `firstWindow` on. */
  readonly entries: number[];
  firstWindow: number;
  /** How many of those windows it has approached. */
  nearbyWindows: number;
  /** Cold pages have been marked up to this offset. */
  markedEnd: number;
}

/** A borrowed descriptor's advice is its owner's, and is left alone. */
function turnOffReadahead(file: PagedFile): boolean {
  return file.path !== undefined && fadvise(file.fd, 0, 0, ADVICE.random) === 0;
}

/** Returns the state for a reader of `span`, which may run past the end of the file. */
export function createDropBehind(file: PagedFile, span: Span): DropBehind {
  const { start, end } = span;
  const isShort = end - start <= SHORT_RANGE_BYTES && end < file.size;
  // A cached page may carry a flag that starts readahead whatever the advice.
  const isReadaheadOff = isShort && turnOffReadahead(file) &&
    ignoreErrors(() => countPages(file, span).cached) === 0;
  return {
    file,
    start,
    method: "mark",
    isReadaheadOff,
    entries: [],
    firstWindow: Math.floor(start / WINDOW_BYTES),
    nearbyWindows: 0,
    markedEnd: alignDown(start, MAX_BLOCK_BYTES),
  };
}

function markSpan({ entries, firstWindow }: DropBehind, cold: Span): void {
  for (const { start, end } of splitAtMultiples(alignOutward(cold, pageSize()), WINDOW_BYTES)) {
    const base = alignDown(start, WINDOW_BYTES);
    const entry = entries[base / WINDOW_BYTES - firstWindow] ?? NO_ENTRY;
    markCold(entry, { start: start - base, end: end - base });
  }
}

/** Returns the offset up to which a read that ends at `end` may bring in pages. */
function reachOfRead({ file, start, isReadaheadOff }: DropBehind, end: number): number {
  if (isReadaheadOff) return Math.min(alignUp(end, MAX_BLOCK_BYTES), file.size);
  const grown = MARK_DISTANCE_PER_BYTE_READ * (end - start);
  const distance = Math.min(Math.max(NEARBY_BYTES, grown), MAX_MARK_DISTANCE_BYTES);
  return Math.min(alignUp(end + distance, WINDOW_BYTES), file.size);
}

function joinWindows(state: DropBehind, reach: number, nearbyEnd: number): void {
  const { file, entries, firstWindow } = state;
  while ((firstWindow + entries.length) * WINDOW_BYTES < reach) {
    entries.push(joinWindow(file.identity!, firstWindow + entries.length));
  }
  while (
    state.nearbyWindows < entries.length &&
    (firstWindow + state.nearbyWindows) * WINDOW_BYTES < nearbyEnd
  ) {
    approachWindow(entries[state.nearbyWindows]!);
    state.nearbyWindows++;
  }
}

function markColdPages(state: DropBehind, reach: number): void {
  const span = { start: state.markedEnd, end: reach };
  const cached = ignoreErrors(() => cachedSpans(state.file, span));
  state.markedEnd = reach;
  if (cached) {
    for (const cold of subtract(span, cached)) markSpan(state, cold);
    return;
  }
  state.method = "dontcache";
  // Readahead could not be found again if the stream stopped early, so it is better not begun.
  state.isReadaheadOff = turnOffReadahead(state.file);
}

/** Gets ready for a read that ends at `end`. */
export function prepareRead(state: DropBehind, end: number): void {
  const { file } = state;
  const mayHaveGrown = end > file.size && state.entries.length > 0;
  if (mayHaveGrown) file.size = ignoreErrors(() => currentSize(file)) ?? file.size;
  const reach = reachOfRead(state, end);
  joinWindows(state, reach, end + NEARBY_BYTES);
  if (state.method === "mark" && reach > state.markedEnd) markColdPages(state, reach);
}

/** Returns the offset up to which pages can be asked for early, and still be dropped later. */
export function lookAheadLimit({ method, isReadaheadOff, markedEnd }: DropBehind): number {
  return method === "mark" && !isReadaheadOff ? markedEnd : 0;
}

/** Makes a read that has been prepared. Returns the count or the negated errno. */
export function readPrepared(state: DropBehind, into: Uint8Array, offset: number): number {
  const { fd } = state.file;
  if (state.method === "dontcache") {
    const result = transferWithFlag("preadv2", "dontcache", fd, into, offset);
    if (result >= 0) return result;
    // If the error is a real one, the plain read will meet it too.
    state.method = "drop all";
  }
  const size = read(fd, into, offset);
  if (state.method === "drop all") markSpan(state, { start: offset, end: offset + size });
  return size;
}

function leaveWindows(state: DropBehind, offset: number, drop: (cold: Span[]) => void): void {
  const { entries } = state;
  while (entries.length > 0 && (state.firstWindow + 1) * WINDOW_BYTES <= offset) {
    const entry = entries.shift()!;
    leaveWindow(entry, state.firstWindow * WINDOW_BYTES, state.nearbyWindows > 0, drop);
    state.nearbyWindows = Math.max(0, state.nearbyWindows - 1);
    state.firstWindow++;
  }
  if (entries.length > 0) return;
  // The reader may have skipped a hole, and then starts afresh.
  state.firstWindow = Math.floor(offset / WINDOW_BYTES);
  state.markedEnd = Math.max(state.markedEnd, alignDown(offset, MAX_BLOCK_BYTES));
}

/** Drops the cold pages of the windows that end at or before an offset. */
export function dropBefore(state: DropBehind, offset: number): void {
  leaveWindows(state, offset, (cold) => ignoreErrors(() => dropOnceLoaded(state.file, cold)));
}

/** Drops all that is left, for a reader that got to `position` and asked ahead up to `askedEnd`. */
export function finishDropBehind(state: DropBehind, position: number, askedEnd: number): void {
  const { file, markedEnd } = state;
  const mayHaveReadsInFlight = lookAheadLimit(state) > 0 && position < file.size;
  if (mayHaveReadsInFlight && !canUseCachestat(file)) {
    const start = alignDown(position, pageSize());
    const ahead = { start, end: Math.min(markedEnd, position + NEARBY_BYTES) };
    ignoreErrors(() => waitForReadsInFlight(file, ahead, askedEnd));
  }
  dropBefore(state, Number.MAX_SAFE_INTEGER);
}

/** Leaves the ledger without touching the file, whose descriptor may be another file's by now. */
export function forgetDropBehind(state: DropBehind): void {
  leaveWindows(state, Number.MAX_SAFE_INTEGER, () => {});
}
