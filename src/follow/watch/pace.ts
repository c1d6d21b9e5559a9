/** Decides when the watcher looks, and when a use is over. Nothing here makes a system call. */

import { MiB } from "../../core/span.ts";

/** The watcher gives the thread back once it has worked for this long in one turn. */
export const TURN_MS = 1;
/** The pause between two rounds while pages are arriving fast. */
export const MIN_INTERVAL_MS = 10;
/** A use whose descriptor is not known ends after this long without new pages. */
export const MOMENT_MS = 250;

/** The watcher aims to look once for this many new bytes. A look holds a reader up, also on a slow disk. */
const BYTES_PER_ROUND = 8 * MiB;
const IDLE_GROWTH = 4;
/** A pause is at least this many times as long as a round, and the second while nothing arrives. */
const BUSY_PAUSE_PER_COST = 10;
const IDLE_PAUSE_PER_COST = 100;

/** How often the watcher goes round its files. */
export interface Pace {
  readonly intervalMs: number;
  /** What the looks of the last round took. */
  readonly costMs: number;
}

/** The pace when a use has just begun. */
export const FIRST_PACE: Pace = { intervalMs: MIN_INTERVAL_MS, costMs: 0 };

/** Returns the pace after a round that found some new bytes, and whose looks took some time. */
export function nextPace(before: Pace, arrivedBytes: number, costMs: number): Pace {
  const fittingMs = before.intervalMs * Math.min(IDLE_GROWTH, BYTES_PER_ROUND / arrivedBytes);
  // One slow round, such as the first, says nothing of the next.
  const usualCostMs = Math.min(costMs, before.costMs);
  const leastMs = usualCostMs * (arrivedBytes > 0 ? BUSY_PAUSE_PER_COST : IDLE_PAUSE_PER_COST);
  const intervalMs = Math.max(MIN_INTERVAL_MS, leastMs, Math.min(fittingMs, MOMENT_MS));
  return { intervalMs, costMs };
}

/** What is known of whether the program is still using a file. */
export interface Activity {
  readonly calls: number;
  /** The uses that have outlasted their calls. */
  readonly lingering: number;
  /** `"unknown"` means that the program may have one, as the search has not ended. */
  readonly descriptor: "open" | "none" | "unknown";
  /** How long ago a use began, or new pages were seen. */
  readonly quietMs: number;
}

/** Whether the program may go on to read or write a file. */
export function goesOn({ calls, lingering, descriptor, quietMs }: Activity): boolean {
  if (calls > 0) return true;
  return lingering > 0 && (descriptor !== "none" || quietMs < MOMENT_MS);
}
