/**
 * Keeps a slow device busy during a long read.
 *
 * The kernel's readahead has one or two requests in flight. That suits a local SSD, where it is also
 * the cheapest way to read. On a cloud volume or NFS each request takes milliseconds, and speed is
 * the number of requests in flight. WILLNEED does not wait, so it can keep a hundred in flight, but
 * it costs several times the CPU. Asking ahead of the reader by WILLNEED is called look-ahead here.
 *
 * A reader starts with readahead alone, and times each read. `look_ahead_phase.ts` decides from those
 * times when look-ahead is on.
 *
 * How far ahead a reader asks has to be earned. The distance grows with each read that still has to
 * wait, and is never more than it has read so far. So a slow consumer, which never waits, and
 * a short one ask for little. All readers in the process share one cap.
 */
import { ADVICE, fadvise } from "../../sys/cache/fadvise.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { threadCpuMs, threadQueuedMs } from "../../sys/process/clock.ts";
import type { PagedFile } from "../file.ts";
import { alignDown, KiB, MiB, type Span, splitAtMultiples } from "../span.ts";
import {
  excessWaitOf,
  FIRST_PHASE,
  isInDoubt,
  looksAhead,
  nextPhase,
  type Phase,
  reachOf,
  type Timing,
} from "./look_ahead_phase.ts";
import { countPages } from "./measure.ts";

/** WILLNEED is cut short in silence at the device's limit, which is rarely less than this. */
export const WILLNEED_LIMIT_BYTES: number = 128 * KiB;
/** The largest request that most cloud volumes take, and the size of the smallest timed read. */
export const REQUEST_BYTES: number = 256 * KiB;
/** During a stretch, reads are at most this large, so that the device's queue is topped up often. */
const STRETCH_READ_BYTES = MiB;

const MIN_DISTANCE_BYTES = MiB;
const MAX_DISTANCE_BYTES = 16 * MiB;
const DISTANCE_PER_SLOW_BYTE = 2;
/** The most that all the readers of a process together have asked for and not yet read. */
const PROCESS_CAP_BYTES = 64 * MiB;

/** What one reader has measured and asked for. Sizes and offsets are in bytes. */
export interface LookAhead {
  /** How far ahead it may ever ask. With 0 it never does. */
  maxDistance: number;
  /** How far ahead it has earned to ask. */
  distance: number;
  /** Its share of the cap of the process. */
  reserved: number;
  /** It has asked for the file up to this offset. */
  askedEnd: number;
  phase: Phase;
  bytesRead: number;
  bytesSinceSlowRead: number;
}

/** Returns the state of a new reader. A reader that has a rate limit passes a lower `maxDistance`. */
export function createLookAhead(maxDistance: number = MAX_DISTANCE_BYTES): LookAhead {
  return {
    maxDistance: Math.min(maxDistance, MAX_DISTANCE_BYTES),
    distance: MIN_DISTANCE_BYTES,
    reserved: 0,
    askedEnd: 0,
    phase: FIRST_PHASE,
    bytesRead: 0,
    bytesSinceSlowRead: 0,
  };
}

/** One word: the sum of every reader's `reserved`. */
let reservedInProcess: Int32Array<SharedArrayBuffer>;

/** Returns the memory that all threads share for the cap. A worker passes in its parent's. */
export function lookAheadMemory(given?: SharedArrayBuffer): SharedArrayBuffer {
  reservedInProcess ??= new Int32Array(given ?? new SharedArrayBuffer(4));
  return reservedInProcess.buffer;
}

/** Sets a reader's share of the cap to `bytes`, or to as much of that as is left. */
function reserve(lookAhead: LookAhead, bytes: number): void {
  const change = bytes - lookAhead.reserved;
  if (change === 0) return;
  lookAheadMemory();
  const total = Atomics.add(reservedInProcess, 0, change) + change;
  const refused = Math.max(0, Math.min(total - PROCESS_CAP_BYTES, change));
  Atomics.sub(reservedInProcess, 0, refused);
  lookAhead.reserved = bytes - refused;
}

/** Gives up a reader's share of the cap, when it ends or rests. */
export function releaseLookAhead(lookAhead: LookAhead): void {
  reserve(lookAhead, 0);
}

/** Starts reading a span, and nothing beyond it. It does not wait. */
export function startReading({ fd }: PagedFile, span: Span): void {
  for (const { start, end } of splitAtMultiples(span, REQUEST_BYTES)) {
    // The first call covers the whole request. The second matters only if that was cut short.
    for (let offset = start; offset < end; offset += WILLNEED_LIMIT_BYTES) {
      fadvise(fd, offset, end - offset, ADVICE.willneed);
    }
  }
}

/** Returns what to ask for: the span that is about to be read, and as far beyond it as is allowed. */
export function nextAsk(lookAhead: LookAhead, span: Span, limit: number): Span {
  const { distance, bytesRead, maxDistance, phase } = lookAhead;
  const roomLeft = Math.max(0, Math.min(limit, span.start + reachOf(phase)) - span.end);
  reserve(lookAhead, Math.min(distance, bytesRead, maxDistance, roomLeft));
  const farthest = span.end + lookAhead.reserved;
  const end = farthest >= limit ? limit : alignDown(farthest, REQUEST_BYTES);
  const start = Math.max(span.start, lookAhead.askedEnd);
  lookAhead.askedEnd = Math.max(lookAhead.askedEnd, end);
  return { start, end };
}

/** Takes the time of a read, which may switch look-ahead on or off. */
export function recordRead(lookAhead: LookAhead, file: PagedFile, span: Span, read: Timing): void {
  const wasOn = looksAhead(lookAhead.phase);
  // The first read waits on any device. Counting it would put the next reads out of step with the
  // kernel's readahead, for the whole file.
  const isSlow = lookAhead.bytesRead > 0 && excessWaitOf(read) > 0;
  lookAhead.bytesRead += read.bytes;
  lookAhead.bytesSinceSlowRead = isSlow ? 0 : lookAhead.bytesSinceSlowRead + read.bytes;
  if (wasOn && isSlow) lookAhead.distance += DISTANCE_PER_SLOW_BYTE * read.bytes;
  lookAhead.phase = nextPhase(lookAhead.phase, read);
  // If reads bypass the cache, as with O_DIRECT, look-ahead would read everything twice.
  const isBeginning = !wasOn && looksAhead(lookAhead.phase);
  if (isBeginning && ignoreErrors(() => countPages(file, span).cached) === 0) {
    lookAhead.maxDistance = 0;
  }
}

/** Reads are small while the device may be slow, so that it shows soon, and grow while it is fast. */
function nextReadEnd(lookAhead: LookAhead, { start, end }: Span): number {
  const size = looksAhead(lookAhead.phase)
    ? STRETCH_READ_BYTES
    : Math.max(REQUEST_BYTES, alignDown(lookAhead.bytesSinceSlowRead, REQUEST_BYTES));
  return Math.min(end, start + size);
}

/**
 * Makes one read from the start of `wanted`, and returns what `read` returns. `read` is given the
 * span to read, which may be shorter. Nothing is asked for at or beyond the offset `limit`.
 */
export function readWithLookAhead<T>(
  lookAhead: LookAhead,
  file: PagedFile,
  wanted: Span,
  limit: number,
  read: (span: Span) => T,
): T {
  const isWorthTiming = lookAhead.maxDistance >= REQUEST_BYTES &&
    limit - wanted.start > REQUEST_BYTES;
  const { phase } = lookAhead;
  const isOn = isWorthTiming && looksAhead(phase);
  if (!isOn) releaseLookAhead(lookAhead);
  if (!isWorthTiming) return read(wanted);

  const span = { start: wanted.start, end: nextReadEnd(lookAhead, wanted) };
  // A wait for a core would pass for a slow disk. It is costly to ask for, so only a doubt does so.
  const queuedBefore = isInDoubt(phase) ? threadQueuedMs() : undefined;
  const startTime = performance.now();
  if (isOn) startReading(file, nextAsk(lookAhead, span, limit));
  const cpuBefore = threadCpuMs();
  const readTime = performance.now();
  const result = read(span);
  const endTime = performance.now();
  const cpuMs = threadCpuMs() - cpuBefore;
  const queuedMs = queuedBefore === undefined ? 0 : threadQueuedMs() - queuedBefore;
  recordRead(lookAhead, file, span, {
    bytes: span.end - span.start,
    elapsedMs: Math.max(cpuMs, endTime - startTime - queuedMs),
    waitedMs: Math.max(0, endTime - readTime - queuedMs - cpuMs),
  });
  return result;
}
