/** What is dropped of a file that is followed or watched, and what stays. */

import { type FileRecord, recordOf, watchForLoads } from "../cache/file_records.ts";
import { bytesIn, difference, MiB, type Span, union } from "../core/span.ts";
import { freeMemory } from "../sys/cache/memory.ts";
import type { Stat } from "../sys/files/stat.ts";
import { monotonicMs } from "../sys/process/clock.ts";
import { hasSpareMemory, type ReuseHistory } from "./reuse_history.ts";
import type { Policy } from "./scan.ts";

/** Which files to follow, and what to drop of them. The stand-ins give only the policy. */
export interface FollowOptions {
  readonly policy: Policy;
  /** Returns why a file is to be left alone, if it is, given its path without symbolic links. */
  readonly exclusionOf?: (path: string) => string | undefined;
  /** Returns the history by which scans may stay. Without one, none does. */
  readonly history?: () => ReuseHistory;
  /** Hears what was done with a large file. */
  readonly log?: (path: string, text: string) => void;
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
  readonly record: FileRecord;
  readonly #options: FollowOptions;
  readonly #path: string;
  readonly #wasLoaded: () => boolean;
  #bytes = { dropped: 0, usedAgain: 0, inSpareMemory: 0 };
  #wasScanned = false;

  constructor(options: FollowOptions, path: string, stat: Stat) {
    this.record = recordOf(stat);
    this.#options = options;
    this.#path = path;
    this.#wasLoaded = watchForLoads(this.record);
  }

  get #history(): ReuseHistory | undefined {
    return this.#options.history?.();
  }

  /** Whether the program has had the file loaded on purpose meanwhile. A patch then drops none of it. */
  get isWanted(): boolean {
    return this.#options.policy !== "all" && this.#wasLoaded();
  }

  /** Whether a read of the file, however short, could show that the program comes back to it. */
  get awaitsReturn(): boolean {
    return this.#history?.knows(this.record.key) ?? false;
  }

  /** Takes note that the program has read some pages, in a scan or not. */
  noteRead(spans: readonly Span[]): void {
    if (this.awaitsReturn) this.#history!.noteRead(this.record.key, spans, monotonicMs());
  }

  /** Takes note of pages that a scan has found cached. */
  noteCached(spans: readonly Span[]): void {
    this.#wasScanned ||= spans.length > 0;
    this.#history?.noteCached(this.record.key, spans, monotonicMs());
  }

  /** Takes the pages that a scan has brought into the cache, and returns those to drop. */
  toDrop(scanned: Span[], direction: "read" | "write"): Span[] {
    if (this.isWanted) return [];
    const { usedAgain = [], inSpareMemory = [] } =
      this.#history?.keptOf(this.record.key, scanned, direction, monotonicMs(), freeMemory) ?? {};
    const going = difference(scanned, union(usedAgain, inSpareMemory));
    this.#wasScanned = true;
    this.#bytes.dropped += bytesIn(going);
    this.#bytes.usedAgain += bytesIn(usedAgain);
    this.#bytes.inSpareMemory += bytesIn(inSpareMemory);
    return going;
  }

  /** Whether the next output is likely to stay cached, so that its write-back need not be started. */
  get keepsOutput(): boolean {
    return Boolean(this.#history?.usesSpareMemory(monotonicMs())) && hasSpareMemory(freeMemory());
  }

  /** Says why the file is left alone. */
  reportLeftAlone(reason: string): void {
    this.#options.log?.(this.#path, `left alone, as ${reason}`);
  }

  /** Says that the file is left alone because the kernel hides its cache. */
  reportHidden(): void {
    this.reportLeftAlone("the kernel hides its cache from this user");
    this.#options.onHidden?.(this.#path);
  }

  #describe(): string {
    const { dropped, usedAgain, inSpareMemory } = this.#bytes;
    if (dropped + usedAgain + inSpareMemory === 0) {
      if (this.isWanted) return "left alone, as it was loaded on purpose";
      return `left alone, as it was ${this.#wasScanned ? "cached before" : "not scanned"}`;
    }
    const parts = [`dropped ${inMiB(dropped)} of a scan`];
    if (usedAgain > 0) parts.push(`kept ${inMiB(usedAgain)} that are used again`);
    if (inSpareMemory > 0) parts.push(`kept ${inMiB(inSpareMemory)} in spare memory`);
    return parts.join(", and ");
  }

  /** Logs what has been decided since the last report. */
  report(): void {
    this.#options.log?.(this.#path, this.#describe());
    this.#bytes = { dropped: 0, usedAgain: 0, inSpareMemory: 0 };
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
