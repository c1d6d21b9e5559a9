/**
 * Decides when look-ahead is on. It has to pay: it stays on only where it was measured to be faster
 * than the kernel's readahead alone.
 *
 * | Phase    | Look-ahead | Ends                                 | Then                               |
 * | -------- | ---------- | ------------------------------------ | ---------------------------------- |
 * | watching | off        | when reads have waited for too long  | a trial                            |
 * | trial    | on         | after 4 MiB                          | a stretch if it won, or else a rest |
 * | stretch  | on         | after its length                     | watching                           |
 * | rest     | off        | after its length                     | watching                           |
 *
 * A stretch or a rest is longer each time that the verdict is the same. So a hiccup costs little, and
 * a device that does not change is tried only now and then.
 */
import { MiB } from "../span.ts";

/** A read is slow if it waits longer than this. Below it, WILLNEED would cost more than it saves. */
const SLOW_MS_PER_MIB = 1;
/**
 * A trial begins once reads have waited this much too long, less what fast reads made up for. By
 * then the kernel's readahead has grown to its full size.
 */
const TRIGGER_MS = 16;
/** One read adds at most this much to that sum, so a single stall does not begin a trial. */
const MAX_MS_PER_READ = 2;
const TRIAL_BYTES = 4 * MiB;
/** Look-ahead costs CPU time, so it has to be faster by this factor. */
const MIN_GAIN = 1.5;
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
  readonly kind: "watching" | "trial" | "stretch" | "rest";
  /** How long it lasts. */
  readonly length: number;
  /** What has been read in it, and in what time. Watching counts from the last time that all was well. */
  readonly bytes: number;
  readonly elapsedMs: number;
  /** The sum that is compared with `TRIGGER_MS`. */
  readonly excessWaitMs: number;
  /** The pace of readahead alone, which a trial has to beat. */
  readonly msPerByteWithout: number;
  /** The last verdict, and for how long that held. */
  readonly last?: { readonly kind: "stretch" | "rest"; readonly length: number };
}

/** The phase that a reader starts in. */
export const FIRST_PHASE: Phase = {
  kind: "watching",
  length: Infinity,
  bytes: 0,
  elapsedMs: 0,
  excessWaitMs: 0,
  msPerByteWithout: 0,
};

/** Returns by how much a read waited too long. It is negative for a fast read. */
export function excessWaitOf({ bytes, waitedMs }: Timing): number {
  return waitedMs - SLOW_MS_PER_MIB * bytes / MiB;
}

/** Whether a reader asks ahead. */
export function looksAhead({ kind }: Phase): boolean {
  return kind === "trial" || kind === "stretch";
}

/** Whether the next read may help to decide, so that its time has to be exact. */
export function isInDoubt({ kind, excessWaitMs }: Phase): boolean {
  return kind === "trial" || excessWaitMs > TRIGGER_MS / 4;
}

function afterTrial({ bytes, elapsedMs, msPerByteWithout, last }: Phase): Phase {
  const kind = MIN_GAIN * elapsedMs / bytes < msPerByteWithout ? "stretch" : "rest";
  const longer = last?.kind === kind ? LENGTH_GROWTH * last.length : MIN_LENGTH_BYTES;
  const length = Math.min(longer, MAX_LENGTH_BYTES);
  return { ...FIRST_PHASE, kind, length, last: { kind, length } };
}

/** Returns the phase after one more read. */
export function nextPhase(before: Phase, read: Timing): Phase {
  const { kind, last } = before;
  const bytes = before.bytes + read.bytes;
  const elapsedMs = before.elapsedMs + read.elapsedMs;
  const phase = { ...before, bytes, elapsedMs };
  if (kind !== "watching") {
    if (bytes < phase.length) return phase;
    return kind === "trial" ? afterTrial(phase) : { ...FIRST_PHASE, last };
  }
  const excessWaitMs = before.excessWaitMs + Math.min(excessWaitOf(read), MAX_MS_PER_READ);
  if (excessWaitMs <= 0) return { ...FIRST_PHASE, last };
  if (excessWaitMs < TRIGGER_MS) return { ...phase, excessWaitMs };
  return {
    ...FIRST_PHASE,
    kind: "trial",
    length: TRIAL_BYTES,
    msPerByteWithout: elapsedMs / bytes,
    last,
  };
}
