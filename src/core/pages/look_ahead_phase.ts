/**
 * Decides when look-ahead is on. It has to pay: it stays on only while it is measured to be faster
 * than the kernel's readahead alone.
 *
 * | Phase    | Look-ahead | Ends                                   | Then      |
 * | -------- | ---------- | -------------------------------------- | --------- |
 * | watching | off        | when reads have waited for too long    | a stretch |
 * | stretch  | on         | as soon as it does not pay             | a rest    |
 * |          |            | or else after its length               | watching  |
 * | rest     | off        | after its length                       | watching  |
 *
 * A stretch is judged after every read, because its first reads can be fast by luck. A stretch or a
 * rest is longer each time that the verdict is the same. So a hiccup costs little, and a device that
 * does not change is tried only now and then.
 */
import { MiB } from "../span.ts";

/** A read is slow if it waits longer than this. Below it, WILLNEED would cost more than it saves. */
const SLOW_MS_PER_MIB = 1;
/**
 * A stretch begins once reads have waited this much too long, less what fast reads made up for. By
 * then the kernel's readahead has grown to its full size.
 */
const TRIGGER_MS = 16;
/** One read adds at most this much to that sum, so a single stall does not begin a stretch. */
const MAX_MS_PER_READ = 2;
/** A stretch starts with the time for this many bytes in hand, as its first read has to wait. */
const TRIAL_BYTES = 4 * MiB;
/** What was asked for cannot be taken back. So a stretch stakes only this share of what it has read. */
const STAKED_SHARE = 0.5;
/** Look-ahead costs CPU time, so it has to be faster by this factor. */
const MIN_GAIN = 1.5;
/** A stretch with this lead outlasts a usual wait for a core. */
const SAFE_LEAD_MS = 24;
const MIN_LENGTH_BYTES = 48 * MiB;
const MAX_LENGTH_BYTES = 1024 * MiB;
const LENGTH_GROWTH = 4;

/** What one read took. The time that the thread waited for a core is in neither figure. */
export interface Timing {
  readonly bytes: number;
  /** All of its time, with that for asking ahead. */
  readonly elapsedMs: number;
  /** The time that the read itself waited. */
  readonly waitedMs: number;
}

/** Where a reader stands. */
export interface Phase {
  readonly kind: "watching" | "stretch" | "rest";
  /** How long it lasts. */
  readonly length: number;
  /** What has been read in it, and in what time. Watching counts from the last time that all was well. */
  readonly bytes: number;
  readonly elapsedMs: number;
  /** The longest of those reads. */
  readonly longest: Timing;
  /** The sum that is compared with `TRIGGER_MS`. */
  readonly excessWaitMs: number;
  /** The pace of readahead alone, which a stretch has to beat. */
  readonly msPerByteWithout: number;
  /** The last stretch or rest that ran to its end. */
  readonly last?: { readonly kind: "stretch" | "rest"; readonly length: number };
}

/** The phase that a reader starts in. */
export const FIRST_PHASE: Phase = {
  kind: "watching",
  length: Infinity,
  bytes: 0,
  elapsedMs: 0,
  longest: { bytes: 0, elapsedMs: 0, waitedMs: 0 },
  excessWaitMs: 0,
  msPerByteWithout: 0,
};

/** Returns by how much a read waited too long. It is negative for a fast read. */
export function excessWaitOf({ bytes, waitedMs }: Timing): number {
  return waitedMs - SLOW_MS_PER_MIB * bytes / MiB;
}

/** Whether a reader asks ahead. */
export function looksAhead({ kind }: Phase): boolean {
  return kind === "stretch";
}

/** Returns how many bytes a stretch may have asked for, from the reader's position on. */
export function reachOf({ bytes, length }: Phase): number {
  return Math.min(Math.max(TRIAL_BYTES - bytes, STAKED_SHARE * bytes), length - bytes);
}

/** Returns how much faster a stretch has been than it has to be. It pays while this is positive. */
function leadMsOf({ bytes, elapsedMs, msPerByteWithout }: Phase): number {
  return Math.max(bytes, TRIAL_BYTES) * msPerByteWithout / MIN_GAIN - elapsedMs;
}

/** Whether the next read may help to decide, so that its time has to be exact. */
export function isInDoubt(phase: Phase): boolean {
  return looksAhead(phase) ? leadMsOf(phase) < SAFE_LEAD_MS : phase.excessWaitMs > TRIGGER_MS / 4;
}

function begin(kind: "stretch" | "rest", { last }: Phase): Phase {
  const longer = last?.kind === kind ? LENGTH_GROWTH * last.length : MIN_LENGTH_BYTES;
  return { ...FIRST_PHASE, kind, length: Math.min(longer, MAX_LENGTH_BYTES), last };
}

function afterWatching(phase: Phase, read: Timing): Phase {
  const excessWaitMs = phase.excessWaitMs + Math.min(excessWaitOf(read), MAX_MS_PER_READ);
  if (excessWaitMs <= 0) return { ...FIRST_PHASE, last: phase.last };
  if (excessWaitMs < TRIGGER_MS) return { ...phase, excessWaitMs };
  // One stall would make readahead look so slow that anything beats it.
  const { bytes, elapsedMs, longest } = phase;
  const msPerByteWithout = (elapsedMs - longest.elapsedMs) / (bytes - longest.bytes);
  return { ...begin("stretch", phase), msPerByteWithout };
}

/** Returns the phase after one more read. */
export function nextPhase(before: Phase, read: Timing): Phase {
  const phase = {
    ...before,
    bytes: before.bytes + read.bytes,
    elapsedMs: before.elapsedMs + read.elapsedMs,
    longest: read.elapsedMs > before.longest.elapsedMs ? read : before.longest,
  };
  const { kind, length } = phase;
  if (kind === "watching") return afterWatching(phase, read);
  if (kind === "stretch" && leadMsOf(phase) <= 0) return begin("rest", phase);
  return phase.bytes < length ? phase : { ...FIRST_PHASE, last: { kind, length } };
}
