/** What is dropped of a file that is followed or watched, and what stays. */

import { dirname } from "node:path";
import { bytesIn, difference, MiB, type Span } from "../core/span.ts";
import { keyOf } from "../sys/files/identity.ts";
import type { Stat } from "../sys/files/stat.ts";
import type { ReuseHistory } from "./reuse_history.ts";
import type { Policy } from "./scan.ts";

/** Which files to follow, and what to drop of them. The stand-ins give only the policy. */
export interface FollowOptions {
  readonly policy: Policy;
  /** Returns why the file at an absolute path is to be left alone, if it is. */
  readonly exclusionOf?: (path: string) => string | undefined;
  /** Returns the history by which pages that are used again stay. */
  readonly history?: () => ReuseHistory;
  /** Hears what was done with a large file. */
  readonly log?: (path: string, text: string) => void;
  /** Hears of each file whose writes a follower has begun to follow. */
  readonly onFollowedOutput?: (path: string) => void;
  /** Hears of a file that is left alone because the kernel hides its cache. */
  readonly onHidden?: (path: string) => void;
}

/** The options of the stand-ins. */
export const DROP_ALL: FollowOptions = { policy: "all" };

function inMiB(bytes: number): string {
  return `${(bytes / MiB).toFixed(1)} MiB`;
}

/** Applies the options to one file, and counts what they decide. */
export class FilePolicy {
  readonly #options: FollowOptions;
  readonly #path: string;
  /** The time of birth tells a new file that has the inode number of an old one. */
  readonly #key: string;
  #droppedBytes = 0;
  #keptBytes = 0;
  #wasScanned = false;

  constructor(options: FollowOptions, path: string, stat: Stat) {
    this.#options = options;
    this.#path = path;
    this.#key = `${keyOf(stat)}:${stat.birthMs}`;
  }

  #without(kept: Span[], spans: Span[]): Span[] {
    this.#wasScanned = true;
    this.#keptBytes += bytesIn(kept);
    this.#droppedBytes += bytesIn(spans) - bytesIn(kept);
    return kept.length === 0 ? spans : difference(spans, kept);
  }

  /** Takes note that a scan has read a span, whether or not that was cached. */
  noteRead(span: Span): void {
    this.#wasScanned = true;
    this.#options.history?.().noteRead(this.#key, span);
  }

  /** Takes the pages that a scan has loaded, and returns those to drop. */
  toDropOfLoaded(loaded: Span[]): Span[] {
    return this.#without(this.#options.history?.().keptOfLoaded(this.#key, loaded) ?? [], loaded);
  }

  /** Takes the pages that a scan has written, and returns those to drop. */
  toDropOfWritten(written: Span[]): Span[] {
    const kept = this.#options.history?.().keptOfWritten(this.#key, dirname(this.#path), written);
    return this.#without(kept ?? [], written);
  }

  /** Whether the next output stays cached, so that its write-back need not be started. */
  get keepsOutput(): boolean {
    return (this.#options.history?.().creditOf(dirname(this.#path)) ?? 0) > 0;
  }

  /** Says that the file is left alone because the kernel hides its cache. */
  reportHidden(): void {
    this.#options.log?.(this.#path, "left alone, as the kernel hides its cache from this user");
    this.#options.onHidden?.(this.#path);
  }

  #describe(): string {
    if (!this.#wasScanned) return "left alone, as it was not scanned";
    if (this.#droppedBytes + this.#keptBytes === 0) return "left alone, as it was cached before";
    const dropped = `dropped ${inMiB(this.#droppedBytes)} of a scan`;
    const kept = `kept ${inMiB(this.#keptBytes)} that are used again`;
    return this.#keptBytes === 0 ? dropped : `${dropped}, and ${kept}`;
  }

  /** Logs what has been decided since the last report. */
  report(): void {
    this.#options.log?.(this.#path, this.#describe());
    this.#droppedBytes = 0;
    this.#keptBytes = 0;
    this.#wasScanned = false;
  }
}

/** Whether a file has the size from which the options deal with it. */
export function isLargeEnough({ policy }: FollowOptions, size: number): boolean {
  return policy === "all" || size >= policy.minSize;
}

/** Returns the policy for a file, unless the options exclude it. */
export function policyFor(
  options: FollowOptions,
  path: string,
  stat: Stat,
): FilePolicy | undefined {
  const exclusion = options.exclusionOf?.(path);
  if (exclusion === undefined) return new FilePolicy(options, path, stat);
  if (isLargeEnough(options, stat.size)) options.log?.(path, `left alone, as ${exclusion}`);
  return undefined;
}
