/** The lock on one file that is being followed: what it holds, and what it would take to update it. */
import type { FileInfo } from "../core/file.ts";
import type { BatchFile } from "../core/pages/batch.ts";
import type { JobResult } from "../core/pages/job.ts";
import type { LockRequest, LockResult, Mapping } from "../core/pages/lock.ts";
import type { LockCost } from "../core/pages/lock_limits.ts";
import { totalPages } from "../core/pages/measure.ts";
import { clip, intersect, MiB, type Range, type Span } from "../core/span.ts";
import type { Entry } from "../core/walk/list.ts";
import { pageSize } from "../sys/cache/pages.ts";
import type { Identity } from "../sys/files/identity.ts";
import { runOnWorker } from "../workers/pool.ts";

/** A file that could not be locked is tried again after this long, as the cause may have gone. */
const RETRY_AFTER_MS = 3000;
/** A file that is written all the time is locked again this often. That takes a twentieth as long. */
const RELOCK_MS_PER_MIB = 2;
/** Locking a part of a mapping splits it, so each range makes two. */
const MAPPINGS_PER_RANGE = 2;

/** A job that would bring a lock up to date. */
export interface LockStep {
  readonly request: Partial<LockRequest>;
  /** What it needs beyond what is held already. */
  readonly cost: LockCost;
}

/** One file. */
export class LockedFile {
  /** Where it was last seen. */
  info: FileInfo;
  readonly identity: Identity;
  /** How many pages are held. */
  pages = 0;
  readonly #range: Range;
  /** Set if only the ranges of a snapshot are held. */
  readonly #recordedSpans: readonly Span[] | undefined;
  #mapping: Mapping | undefined;
  /** The file's size, and the mark of its last change, when its lock was last planned. */
  #size = 0;
  #modified: number | undefined;
  /** The file's size as far as the lock covers it. It is less if the file has outgrown the limits. */
  #lockedSize: number | undefined;
  /** The size that the job under way is to cover. */
  #plannedSize = 0;
  #hasFailed = false;
  #notBefore = 0;
  /** The mark of its last change when pages were last found missing. */
  #missingAt: number | undefined;

  constructor(
    info: FileInfo,
    identity: Identity,
    range: Range,
    recordedSpans: readonly Span[] | undefined,
  ) {
    this.info = info;
    this.identity = identity;
    this.#range = range;
    this.#recordedSpans = recordedSpans;
  }

  /** Whether it counts as a locked file. One that has nothing to hold does too. */
  get isHeld(): boolean {
    return this.#lockedSize !== undefined;
  }

  /** Whether its lock should be updated, given what a scan has just seen. */
  isOutOfDate({ size, modified }: Entry): boolean {
    const isDue = performance.now() > this.#notBefore;
    if (this.#hasFailed) return isDue || size < this.#size;
    // A file that is emptied and filled again has new pages, although it has the same size.
    return size !== this.#size || (isDue && modified !== this.#modified);
  }

  /** Makes the next scan update it. */
  markOutOfDate(): void {
    this.#modified = undefined;
    this.#notBefore = 0;
  }

  /** Returns the job that measures the pages which should be held, unless it is out of date anyway. */
  planMeasuring(): BatchFile | undefined {
    if (this.pages === 0 || this.#hasFailed || this.#modified === undefined) return undefined;
    const { start, end } = clip(this.#range, this.#lockedSize ?? 0);
    const request = { offset: start, length: end - start, only: this.#recordedSpans };
    return { ...this.info, identity: this.identity, request };
  }

  /**
   * Takes the result of that job. Missing pages are locked again. If they go missing once more with no
   * change to the file, the mapping is of other pages than the path leads to, and is made afresh.
   */
  async noteMeasured({ pages, counts: { cached } }: JobResult): Promise<void> {
    if (cached === null || cached >= pages) return;
    const isMappingStale = this.#missingAt === this.#modified;
    this.#missingAt = this.#modified;
    this.markOutOfDate();
    if (isMappingStale) await this.release();
  }

  #stepFor(size: number): LockStep {
    const recorded = this.#recordedSpans;
    const span = clip(this.#range, size);
    const wanted = intersect(recorded ?? [span], span);
    // A mapping that is split cannot be resized, so that of a snapshot covers all its ranges at once.
    const extent = recorded && { start: recorded[0]!.start, end: recorded.at(-1)!.end };
    const mappings = recorded ? MAPPINGS_PER_RANGE * recorded.length : wanted.length;
    const length = span.end - span.start;
    this.#plannedSize = size;
    return {
      request: { offset: span.start, length, only: recorded, extent, held: this.#mapping },
      cost: {
        bytes: Math.max(0, totalPages(wanted) - this.pages) * pageSize(),
        mappings: this.#mapping ? 0 : mappings,
      },
    };
  }

  /** Returns the job that locks the file as a scan has just seen it. */
  planUpdate({ size, modified }: Entry): LockStep {
    this.#size = size;
    this.#modified = modified;
    return this.#stepFor(size);
  }

  /** For a file that may not grow: returns the job that locks again what is held, if anything is. */
  planRefresh(): LockStep | undefined {
    if (!this.#mapping) return undefined;
    return this.#stepFor(Math.min(this.#lockedSize ?? 0, this.#size));
  }

  /** Takes the result of one of those jobs. */
  noteResult({ mapping, pages, reason }: LockResult): void {
    this.#mapping = mapping;
    if (reason === "truncated") return this.markOutOfDate();
    this.pages = pages;
    this.#lockedSize = this.#plannedSize;
    if (this.#lockedSize !== this.#size) return;
    this.#hasFailed = false;
    this.#notBefore = performance.now() + RELOCK_MS_PER_MIB * pages * pageSize() / MiB;
  }

  /** Notes that the file could not be locked in full. Returns false if that was so before too. */
  noteFailure(): boolean {
    const isNews = !this.#hasFailed;
    this.#hasFailed = true;
    this.#notBefore = performance.now() + RETRY_AFTER_MS;
    return isNews;
  }

  /** Lets the pages go. */
  async release(): Promise<void> {
    const mapping = this.#mapping;
    this.#mapping = undefined;
    this.#lockedSize = undefined;
    this.pages = 0;
    if (mapping) await runOnWorker("unlock", mapping);
  }
}
