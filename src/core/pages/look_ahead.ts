/**
 * Keeps a slow device busy during a long read.
 *
 * The kernel's readahead has one or two requests in flight. That suits a local SSD, where it is also
 * the cheapest way to read. On a cloud volume or NFS each request takes milliseconds, and speed is
 * the number of requests in flight. WILLNEED does not wait, so it can keep a hundred in flight, but
 * it costs several times the CPU. Asking ahead of the reader by WILLNEED is called look-ahead here.
 *
 * A reader starts with readahead alone, and times each read. Once several reads have waited for the
 * device, it uses look-ahead for a limited stretch of the file. After that stretch it measures
 * readahead again. If that is still slow, the next stretch is longer. So a hiccup on a fast disk
 * costs one short stretch, and a slow disk is probed only now and then.
 *
 * How far ahead a reader asks has to be earned. The distance doubles each time that the reader still
 * has to wait, and is never more than it has read so far. So a slow consumer, which never waits, and
 * a short one ask for little. All readers in the process share one cap.
 */
import { threadCpuMs } from "../../sys/clock.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { ADVICE, fadvise } from "../../sys/fadvise.ts";
import type { PagedFile } from "../file.ts";
import { alignDown, KiB, MiB, type Span, splitAtMultiples } from "../span.ts";
import { countPages } from "./measure.ts";

/** WILLNEED is cut short in silence at the device's limit, which is rarely less than this. */
export const WILLNEED_LIMIT_BYTES: number = 128 * KiB;
/** The largest request that most cloud volumes take, and the size of the smallest timed read. */
const REQUEST_BYTES = 256 * KiB;
/** During a stretch, reads are at most this large, so that the device's queue is topped up often. */
const STRETCH_READ_BYTES = MiB;

/** A read is slow if it waits longer than this. Below it, WILLNEED would cost more than it saves. */
const SLOW_MS_PER_MIB = 1;
/** A stretch begins once reads have waited this much too long, less what fast reads made up for. */
const TRIGGER_MS = 6;
/** One read adds at most this much to that sum, so a single stall does not begin a stretch. */
const MAX_MS_PER_READ = 2.5;

const MIN_STRETCH_BYTES = 16 * MiB;
const MAX_STRETCH_BYTES = 512 * MiB;
const STRETCH_GROWTH = 4;

const MIN_DISTANCE_BYTES = MiB;
const MAX_DISTANCE_BYTES = 16 * MiB;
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
  /** The length of the latest stretch, and the offset at which that ends. */
  stretchLength: number;
  stretchEnd: number;
  /** The sum that is compared with `TRIGGER_MS`. */
  excessWaitMs: number;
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
    stretchLength: 0,
    stretchEnd: 0,
    excessWaitMs: 0,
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

/** Asks for the span that is about to be read, and as far beyond it as is allowed. */
function askAhead(lookAhead: LookAhead, file: PagedFile, span: Span, limit: number): void {
  const { distance, bytesRead, maxDistance, stretchEnd } = lookAhead;
  const roomLeft = Math.max(0, Math.min(limit, stretchEnd) - span.end);
  reserve(lookAhead, Math.min(distance, bytesRead, maxDistance, roomLeft));
  const farthest = span.end + lookAhead.reserved;
  const end = farthest >= limit ? limit : alignDown(farthest, REQUEST_BYTES);
  startReading(file, { start: Math.max(span.start, lookAhead.askedEnd), end });
  lookAhead.askedEnd = Math.max(lookAhead.askedEnd, end);
}

function beginStretch(lookAhead: LookAhead, file: PagedFile, lastRead: Span): void {
  lookAhead.excessWaitMs = 0;
  // If reads bypass the cache, as with O_DIRECT, look-ahead would read everything twice.
  if (ignoreErrors(() => countPages(file, lastRead).cached) === 0) {
    lookAhead.maxDistance = 0;
    return;
  }
  const isStillSlow = lastRead.end - lookAhead.stretchEnd < MIN_STRETCH_BYTES;
  const longer = Math.min(STRETCH_GROWTH * lookAhead.stretchLength, MAX_STRETCH_BYTES);
  lookAhead.stretchLength = Math.max(MIN_STRETCH_BYTES, isStillSlow ? longer : 0);
  lookAhead.stretchEnd = lastRead.end + lookAhead.stretchLength;
}

function recordRead(lookAhead: LookAhead, file: PagedFile, span: Span, waitedMs: number): void {
  const bytes = span.end - span.start;
  const excessMs = waitedMs - SLOW_MS_PER_MIB * bytes / MiB;
  const isSlow = excessMs > 0;
  lookAhead.bytesRead += bytes;
  lookAhead.bytesSinceSlowRead = isSlow ? 0 : lookAhead.bytesSinceSlowRead + bytes;
  if (span.start < lookAhead.stretchEnd) {
    if (isSlow) lookAhead.distance = Math.min(2 * lookAhead.distance, MAX_DISTANCE_BYTES);
    return;
  }
  const sum = lookAhead.excessWaitMs + Math.min(excessMs, MAX_MS_PER_READ);
  lookAhead.excessWaitMs = Math.max(0, sum);
  if (sum >= TRIGGER_MS) beginStretch(lookAhead, file, span);
}

/** Reads are small while the device may be slow, so that it shows soon, and grow while it is fast. */
function nextReadEnd(lookAhead: LookAhead, { start, end }: Span): number {
  const size = start < lookAhead.stretchEnd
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
  const isInStretch = isWorthTiming && wanted.start < lookAhead.stretchEnd;
  if (!isInStretch) releaseLookAhead(lookAhead);
  if (!isWorthTiming) return read(wanted);

  const span = { start: wanted.start, end: nextReadEnd(lookAhead, wanted) };
  if (isInStretch) askAhead(lookAhead, file, span, limit);
  const cpuBefore = threadCpuMs();
  const timeBefore = performance.now();
  const result = read(span);
  const elapsedMs = performance.now() - timeBefore;
  recordRead(lookAhead, file, span, elapsedMs - (threadCpuMs() - cpuBefore));
  return result;
}
