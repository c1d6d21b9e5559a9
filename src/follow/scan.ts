/**
 * Tells a scan from other reads and writes. Nothing here makes a system call.
 *
 * A run is calls that follow each other through a file. A scan is a run of 1 MiB or more in a large
 * file. As PostgreSQL does in its own buffers, the patch drops scans and lets the rest warm up.
 */

import { KiB, MiB, type Span } from "../core/span.ts";

/** What a follower drops: all that is loaded, or else only the scans in files of at least a size. */
export type Policy = "all" | { readonly minSize: number };

/** A run is a scan from this length on. */
export const MIN_SCAN_BYTES: number = MiB;

/** A run may step over a header or some padding, or read a little of it again. */
const MAX_STEP_BYTES = 64 * KiB;
/** After this many runs in a row that were no scan, a descriptor is taken to be used at random. */
const RUNS_UNTIL_RANDOM = 4;
const NOTED_AFTER_BYTES = 128 * KiB;

/** Whether a call at an offset goes on with a run that has got to `runEnd`. */
export function continuesRun(runEnd: number, offset: number): boolean {
  return Math.abs(offset - runEnd) <= MAX_STEP_BYTES;
}

/** Whether the pages of a run have to go. */
export function isScan(policy: Policy, { start, end }: Span, fileSize: number): boolean {
  if (policy === "all") return true;
  return Math.min(end, fileSize) - start >= MIN_SCAN_BYTES && fileSize >= policy.minSize;
}

/**
 * Whether to note what is cached ahead of a run. That has to come before readahead does, but costs far
 * more than a cached read. So where runs have been short, a new one first has to get somewhere.
 */
export function isWorthNoting(policy: Policy, runBytes: number, shortRuns: number): boolean {
  return shortRuns < RUNS_UNTIL_RANDOM || runBytes > NOTED_AFTER_BYTES || policy === "all";
}
