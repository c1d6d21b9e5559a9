/** What a guard takes, and what it reports. */
import type { WalkOptions } from "../tree/options.ts";

/** Options for `guardCache`. The `signal` stops the first recording, and does not release a guard. */
export interface GuardOptions extends WalkOptions {
  /** Also drop the new pages of files that other processes hold open or mapped. */
  dropShared?: boolean;
  /** Load what the program is about to read, while that makes it faster. It pays on a slow disk. */
  prefetch?: boolean;
}

/** What a guard did. */
export interface GuardTotal {
  /** The pages that it dropped. */
  droppedPages: number;
  /** The pages that should have gone at the end, and could not be dropped. */
  stayedPages: number;
  /** The pages that were cached before, that had gone, and that it loaded again. */
  reloadedPages: number;
  /** The pages that were cached before and are missing at the end, as memory had no room for them. */
  lostPages: number;
  /** The files in which new pages were left to another process. */
  sharedFiles: number;
  /** The files that were left alone because the kernel hides their state. */
  unknownFiles: number;
  /** The files that were left alone because they are older than the guard, and were not recorded. */
  unrecordedFiles: number;
  /** The symbolic links that were passed over for want of `follow`. */
  skippedLinks: number;
  /** With `prefetch`: the pages that were loaded ahead of the program. */
  prefetchedPages?: number;
  /** With `prefetch`: at least this many of those were not read, as the program read too little for that. */
  unreadPages?: number;
}
