/**
 * Decides how far ahead of a program to load. Nothing here makes a system call. Loading has to pay:
 *
 * - The program has to read what it passes. An incremental backup does not, and neither does a program
 *   whose order we have wrong.
 * - It has to need the disk.
 * - In large files it has to get clearly faster, as the kernel's readahead is cheaper than our loading.
 *   `look_ahead_phase.ts` judges that. A small file costs one request whoever asks for it, so it is always
 *   worth loading. Its time for each byte is far higher, and is kept out of that judgement.
 * - What has been loaded in vain has to stay a small part of all that has been loaded.
 */

import {
  FIRST_PHASE,
  looksAhead,
  nextPhase,
  type Phase,
  reachOf,
} from "../../core/pages/look_ahead_phase.ts";
import { MiB } from "../../core/span.ts";

/** The most that is loaded and not yet reached. Twice this is no faster, and takes a neighbour's memory. */
export const MAX_AHEAD_BYTES: number = 16 * MiB;

/** A file is large from this size on. */
export const LARGE_FILE_BYTES: number = MiB;

/** Loading stops after this many steps in a row for which nothing came from the disk. */
const MAX_WARM_STEPS = 8;
/** How much of the past still counts after each step. */
const MEMORY = 0.8;
const MIN_READ_SHARE = 0.75;
const MIN_STEPS = 3;
/** A jump counts as passing this much, so that one of them is soon forgotten. */
const JUMP_BYTES = 8 * MiB;
/** A program's position and its count of bytes are not read at the same moment. */
const MAX_SKEW_BYTES = MiB;
const WASTE_ALLOWED_BYTES = 48 * MiB;
const WASTE_ALLOWED_SHARE = 1 / 12;

/** What a program did between two of the moments at which it was seen to have moved. */
export interface Step {
  /** The bytes of the tree that it has passed, in the order that we expect. Negative if it jumped. */
  readonly passedBytes: number;
  /** The files that it has passed. */
  readonly passedFiles: number;
  /** How many of those bytes we had loaded. */
  readonly passedLoadedBytes: number;
  /** The bytes that it has read, from anywhere. */
  readonly readBytes: number;
  readonly elapsedMs: number;
  /** Whether it had to fetch anything itself. */
  readonly hasFetched: boolean;
}

/** What is known of whether loading pays. */
export interface Payoff {
  readonly steps: number;
  /** The bytes that the latest steps have passed and read. */
  readonly passedBytes: number;
  readonly readBytes: number;
  /** What has been read beyond what has been passed, which the next step may make up for. */
  readonly skewBytes: number;
  /** The bytes that we loaded, and that the program seems not to have read. */
  readonly unreadBytes: number;
  /** The steps since anything last came from the disk. */
  readonly warmSteps: number;
  /** The judgement on large files. */
  readonly phase: Phase;
}

/** That of a program which has just started. */
export const FIRST_PAYOFF: Payoff = {
  steps: 0,
  passedBytes: 0,
  readBytes: 0,
  skewBytes: 0,
  unreadBytes: 0,
  warmSteps: MAX_WARM_STEPS,
  phase: FIRST_PHASE,
};

/** Whether the program goes through the tree as we expect, and reads what it passes. */
function isPredictable({ steps, passedBytes, readBytes }: Payoff): boolean {
  return steps >= MIN_STEPS && readBytes >= MIN_READ_SHARE * passedBytes;
}

/** Whether anything has come from the disk lately. */
export function needsDisk({ warmSteps }: Payoff): boolean {
  return warmSteps < MAX_WARM_STEPS;
}

/** Returns what is known after one more step. */
export function nextPayoff(before: Payoff, step: Step): Payoff {
  const passed = step.passedBytes < 0 ? JUMP_BYTES : step.passedBytes;
  const available = step.readBytes + before.skewBytes;
  const read = Math.min(passed, available);
  const skipped = passed - read;
  const payoff = {
    steps: before.steps + 1,
    passedBytes: MEMORY * before.passedBytes + read + Math.min(skipped, JUMP_BYTES),
    readBytes: MEMORY * before.readBytes + read,
    skewBytes: Math.min(available - read, MAX_SKEW_BYTES),
    unreadBytes: before.unreadBytes + Math.max(0, step.passedLoadedBytes - read),
    warmSteps: step.hasFetched || step.passedLoadedBytes > 0 ? 0 : before.warmSteps + 1,
    phase: before.phase,
  };
  // While nothing is loaded for want of a prediction, the program's pace says nothing about loading.
  if (!isPredictable(payoff) || read === 0) return payoff;
  const { elapsedMs, hasFetched, passedFiles } = step;
  if (read < passedFiles * LARGE_FILE_BYTES) return payoff;
  const timing = { bytes: read, elapsedMs, waitedMs: hasFetched ? elapsedMs : 0 };
  return { ...payoff, phase: nextPhase(before.phase, timing) };
}

/** How far ahead of the program to load, in bytes of the tree. */
export interface Reach {
  readonly small: number;
  readonly large: number;
}

/** Returns how much may be loaded and not yet passed, given how much was loaded in vain, and in all. */
export function aheadAllowed(unreadBytes: number, loadedBytes: number): number {
  const wasteAllowed = Math.max(WASTE_ALLOWED_BYTES, WASTE_ALLOWED_SHARE * loadedBytes);
  return Math.max(0, Math.min(MAX_AHEAD_BYTES, wasteAllowed - unreadBytes));
}

/** Returns the reach for each kind of file, given how many bytes have been loaded in all. */
export function reachAhead(payoff: Payoff, loadedBytes: number): Reach {
  if (!isPredictable(payoff)) return { small: 0, large: 0 };
  const most = aheadAllowed(payoff.unreadBytes, loadedBytes);
  return {
    small: needsDisk(payoff) ? most : 0,
    large: looksAhead(payoff.phase) ? Math.min(reachOf(payoff.phase), most) : 0,
  };
}

/** Whether the program has to be watched closely, because loading is on or may be about to pay. */
export function needsCloseWatch(payoff: Payoff, fitsNoOrder: boolean): boolean {
  return payoff.steps < MIN_STEPS || (needsDisk(payoff) && (fitsNoOrder || isPredictable(payoff)));
}
