/** What a restore takes, and what it reports. */
import type { CacheChange } from "../core/pages/cache_change.ts";
import type { Progress } from "../input/arguments.ts";
import type { TreeTotal } from "../tree/results.ts";

/** One file of a snapshot. `pages`, `before` and `after` are about its recorded ranges only. */
export interface RestoredFile extends CacheChange {
  /** As it was recorded, under `root` if that applies. */
  path: string;
  /** Its size now, in bytes. A file that has no ranges is looked at only with `exact`, and else has its recorded size. */
  size: number;
  /** The dirty pages among them, or null if the kernel will not tell. */
  dirty: number | null;
  /** Present if it has gone, has shrunk, or was recorded as unknown and so left alone. */
  state?: "missing" | "shrunk" | "unknown";
  /** Present if the `budget` did not cover it: the pages that were not loaded. */
  leftOut?: number;
  /** Present if `exact` could not drop all its other pages: how many stayed. */
  stayed?: number;
}

/** The sums over a snapshot. `missing`, `shrunk` and `unknown` count some of its `files`. */
export type RestoreTotal = TreeTotal<"prefetch"> & {
  missing: number;
  shrunk: number;
  stayed?: number;
};

/** Options for `restoreSnapshot`. */
export interface RestoreOptions {
  /** Also drop the rest of each recorded file. */
  exact?: boolean;
  /** The directory for relative paths. Default: the working directory. */
  root?: string | URL;
  /** The most bytes to read in a second. Pages that were cached already do not count. */
  rate?: number;
  /** The most bytes to load. They are spent on the files in the order of the snapshot. */
  budget?: number | bigint;
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called for each file, in no set order, with its place in the snapshot. */
  onFile?(file: RestoredFile, index: number): void;
  /** Called for each file that fails. One that has gone or shrunk has not failed. */
  onError?(error: Error, path: string): void;
  /** Called as recorded bytes are dealt with. */
  onProgress?(progress: Progress): void;
}
