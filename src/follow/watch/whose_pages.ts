/**
 * Decides whether the pages that have arrived in the files that are being read are the program's. Nothing
 * here makes a system call.
 *
 * Another process may have loaded them. The kernel does not say who did, but it counts what this process has
 * fetched from its disks. So pages are the program's only if that count has grown by as much, beyond what
 * anything else explains. If it has not, there is no telling which file is the odd one, and all of them stay.
 */

import type { Fetched } from "../../cache/file_records.ts";
import { MiB } from "../../core/span.ts";
import { MIN_SCAN_BYTES } from "../scan.ts";
import { MOMENT_MS } from "./pace.ts";

/** Readahead shows in the cache a little before it is counted. It is never more than this. */
const MAX_UNCOUNTED_BYTES = 64 * MiB;

/** What of the count has been used up. */
export interface Account {
  readonly spentBytes: number;
  /** A load on purpose that had not ended by then spoils the count. */
  readonly loadsEnded: number;
  /** A reading of the count. What of it no pages have claimed a moment later went into other files. */
  readonly expiring: { readonly bytes: number; readonly time: number };
  /** Since when more has arrived than has been fetched. */
  readonly shortSince?: number;
}

/** With `"wait"`, the same pages are put to the account again in the next round. */
export type Verdict = "ours" | "theirs" | "wait";

/** Returns an account that has no credit. */
export function emptyAccount({ unexplainedBytes, loadsEnded }: Fetched): Account {
  return {
    spentBytes: unexplainedBytes,
    loadsEnded,
    expiring: { bytes: unexplainedBytes, time: -Infinity },
  };
}

/** Returns what has been fetched, and is not accounted for. */
export function creditOf({ spentBytes }: Account, { unexplainedBytes }: Fetched): number {
  return unexplainedBytes - spentBytes;
}

/** Whether some fetched bytes explain some new ones. Holes are never fetched, so less than a scan may lack. */
export function explains(fetchedBytes: number, arrivedBytes: number): boolean {
  return arrivedBytes - fetchedBytes < MIN_SCAN_BYTES;
}

/** Judges what one round has found in all files, given the count before its first look and after its last. */
export function judgeArrivals(
  account: Account,
  arrivedBytes: number,
  before: Fetched,
  after: Fetched,
  now: number,
): { verdict: Verdict; account: Account } {
  const theirs = { verdict: "theirs", account: emptyAccount(after) } as const;
  if (after.loadsBegun > account.loadsEnded) return theirs;
  const credit = creditOf(account, after);
  if (explains(credit, arrivedBytes)) {
    // Credit does not expire at once, because `mincore` shows a page only when it has been read.
    const hasExpired = now - account.expiring.time >= MOMENT_MS;
    const spentBytes = Math.max(
      account.spentBytes + arrivedBytes,
      hasExpired ? account.expiring.bytes : -Infinity,
    );
    const expiring = hasExpired ? { bytes: before.unexplainedBytes, time: now } : account.expiring;
    return { verdict: "ours", account: { spentBytes, loadsEnded: account.loadsEnded, expiring } };
  }
  const { shortSince = now } = account;
  const mayCatchUp = arrivedBytes > 0 && arrivedBytes - credit <= MAX_UNCOUNTED_BYTES &&
    now - shortSince < MOMENT_MS;
  return mayCatchUp ? { verdict: "wait", account: { ...account, shortSince } } : theirs;
}
