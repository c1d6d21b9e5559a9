/** A use is one read or write of one file, whose beginning the watcher has seen. */

import type { NamedUse } from "../../../runtimes/runtime.ts";
import type { PathOrFd } from "../../core/file.ts";
import type { EndOfCall } from "../around_call.ts";

/** What a wrapper tells the watcher, just before it makes a call. */
export interface UseRequest {
  readonly target: PathOrFd;
  readonly access: NamedUse["access"];
  /** A use lasts for the call, until the file is closed, or for a `"name"` only if the runtime goes on to read. */
  readonly lasts: "call" | "open" | "name";
  /** How much is written, if that is known. */
  readonly bytes?: number;
  /** Unset if a call may read only a part of the file. */
  readonly isWhole?: boolean;
  /** Whether the call blocks, so that the watcher may wait for the disk too. */
  readonly blocks: boolean;
}

/** How a wrapper tells the watcher what has become of a use. Neither function throws. */
export interface UseHandle {
  /** Hears that the call has settled. */
  readonly endCall: EndOfCall;
  /** Hears that a use which outlasts its call is over. */
  close(): void;
}

/** A use that has begun. */
export interface Use extends UseRequest {
  /** A path here is absolute. */
  readonly target: PathOrFd;
  /** The time by the clock that stamps files. A file that was made later is new. */
  readonly beganAtMs: number;
  /** The descriptor that the program will get for the file, unless it opens or closes another first. */
  readonly likelyFd: number;
  /** `"lingering"` comes after the call, for a use that outlasts it. */
  state: "in call" | "lingering" | "over";
  hasSucceeded: boolean;
}

/** Whether a use reads its file or writes it. */
export function directionOf({ access }: UseRequest): "read" | "write" {
  return access === "read" ? "read" : "write";
}
