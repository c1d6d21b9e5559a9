/** Decides how often the guard looks. The faster the program moves, the sooner. */
import { MiB } from "../core/span.ts";
import type { FileState } from "./file_state.ts";

/** The guard aims to look each time that the program has moved this much. */
export const BYTES_PER_TICK: number = 8 * MiB;
/** Nothing is known of a program that has just started, so the first tick is the shortest. */
export const MIN_TICK_MS = 2;
const MAX_TICK_MS = 100;
/** A program that pauses may go on as fast as before, so ticks grow longer only by this factor. */
const TICK_GROWTH = 1.5;

/** A round of all the files is due once the program has moved this much. */
export const MIN_ROUND_BYTES: number = 16 * MiB;
const MAX_ROUND_BYTES = 256 * MiB;

/** Returns after how much the next round is due. Rounds that find nothing are for traffic elsewhere. */
export function nextRoundBytes(lastRoundBytes: number, hasFoundPages: boolean): number {
  return hasFoundPages ? MIN_ROUND_BYTES : Math.min(4 * lastRoundBytes, MAX_ROUND_BYTES);
}

/** Returns how long to sleep, given the last sleep, and what the program has moved in how long. */
export function nextTickMs(lastTickMs: number, bytes: number, elapsedMs: number): number {
  const atThisSpeed = bytes > 0 ? elapsedMs * BYTES_PER_TICK / bytes : Infinity;
  return Math.max(MIN_TICK_MS, Math.min(atThisSpeed, TICK_GROWTH * lastTickMs, MAX_TICK_MS));
}

/** The open files are looked at when the program has moved this much, or after this long. */
const LOOK_AFTER_BYTES = MiB;
const LOOK_AFTER_MS = 2000;

/** Whether to look at the open files, given what has passed since the last look, and the states of the files. */
export function isLookDue(bytes: number, elapsedMs: number, states: FileState[]): boolean {
  // The sooner a shared file is seen to be closed, the fewer of the service's new pages go.
  const isNeeded = states.some(({ kind }) => kind === "shared-open" || kind === "released");
  return isNeeded || bytes >= LOOK_AFTER_BYTES || elapsedMs >= LOOK_AFTER_MS;
}
