/**
 * Decides how far ahead of a program to load. Nothing here makes a system call. Loading has to pay:
 *
 * - The program has to read what it passes. An incremental backup does not, and neither does a program
 *   whose order we have wrong.
 * - It has to wait for the disk, and to get clearly faster. `look_ahead_phase.ts` judges that.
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
  /** The bytes of the tree that it has passed, in the order that we expect. Negative if it went back. */
  readonly passedBytes: number;
  /** How many of those we had loaded. */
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
  /** The bytes that we loaded, and that the program cannot have read. */
  readonly unreadBytes: number;
  readonly phase: Phase;
}

/** That of a program which has just started. */
export const FIRST_PAYOFF: Payoff = {
  steps: 0,
  passedBytes: 0,
  readBytes: 0,
  skewBytes: 0,
  unreadBytes: 0,
  phase: FIRST_PHASE,
};

/** Whether the program goes through the tree as we expect, and reads what it passes. */
export function isPredictable({ steps, passedBytes, readBytes }: Payoff): boolean {
  return steps >= MIN_STEPS && readBytes >= MIN_READ_SHARE * passedBytes;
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
    phase: before.phase,
  };
  // While nothing is loaded for want of a prediction, the program's pace says nothing about loading.
  if (!isPredictable(payoff) || read === 0) return payoff;
  const { elapsedMs, hasFetched } = step;
  const timing = { bytes: read, elapsedMs, waitedMs: hasFetched ? elapsedMs : 0 };
  return { ...payoff, phase: nextPhase(before.phase, timing) };
}

/** Returns how many bytes may be loaded and not yet reached, given how many have been loaded in all. */
export function bytesAhead(payoff: Payoff, loadedBytes: number): number {
  if (!isPredictable(payoff) || !looksAhead(payoff.phase)) return 0;
  const wasteAllowed = Math.max(WASTE_ALLOWED_BYTES, WASTE_ALLOWED_SHARE * loadedBytes);
  return Math.max(
    0,
    Math.min(reachOf(payoff.phase), MAX_AHEAD_BYTES, wasteAllowed - payoff.unreadBytes),
  );
}

/** Whether the program has to be watched closely, because loading is on or may be about to pay. */
export function needsCloseWatch(payoff: Payoff): boolean {
  const { steps, phase } = payoff;
  if (steps < MIN_STEPS) return true;
  return isPredictable(payoff) && (looksAhead(phase) || phase.excessWaitMs > 0);
}
