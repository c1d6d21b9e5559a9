/**
 * Holds the files under some paths in memory, and follows them as they change.
 *
 * The paths are scanned twice a second. A file that is new gets a lock. One that has changed has its
 * lock brought up to date in place, so its pages are never let go in between. A lock is let go only
 * when its file has surely gone.
 *
 * A file that looks unchanged may still have other pages than those that were locked. So each scan
 * also measures what is cached of the files, as many of them in turn as it can afford.
 */
import { ignore } from "../async/abort.ts";
import { BACKGROUND_CPU_SHARE, CpuThrottle } from "../async/cpu_throttle.ts";
import { sleep } from "../async/sleep.ts";
import type { JobResult } from "../core/pages/job.ts";
import type { LockResult } from "../core/pages/lock.ts";
import {
  type LockCost,
  type LockLimits,
  measureLockLimits,
  requireWithinLimits,
} from "../core/pages/lock_limits.ts";
import type { Span } from "../core/span.ts";
import { toPublicError } from "../input/error.ts";
import { isGone } from "../sys/errno.ts";
import { identityOf, keyOf } from "../sys/files/identity.ts";
import { mayRepeatInodes } from "../sys/files/mounts.ts";
import { FileFinder, type FoundFile } from "../tree/file_finder.ts";
import type { WalkOptions } from "../tree/options.ts";
import type { OnPathError } from "../tree/path_errors.ts";
import { type BatchItem, inBatches, runBatches } from "../tree/run_batches.ts";
import { LockedFile, type LockStep } from "./locked_file.ts";
import { createScanPace, type ScanPace } from "./scan_pace.ts";

const SCAN_INTERVAL_MS = 500;
/** Measuring may use this part of the scans' share of a core. */
const MEASURING_CPU_SHARE = BACKGROUND_CPU_SHARE / 3;
const MAX_MEASURING_CREDIT_MS = 80;
const FILES_PER_MEASURING = 128;

const HEX_8 = "[0-9a-f]".repeat(8);
/** FUSE and NFS keep a replaced file under such a name for as long as we have it mapped. */
const HIDDEN_NAMES = [`.fuse_hidden${HEX_8}${HEX_8}`, `.nfs${HEX_8}${HEX_8}*`];

/** What to hold. */
export interface TreeLockOptions extends WalkOptions {
  readonly onError: OnPathError;
  /** If given, each path is a file of a snapshot, and only these parts of it are held. */
  readonly spansByPath?: readonly (readonly Span[])[];
}

/** What is held. */
export interface LockTotal {
  files: number;
  pages: number;
}

/** What one scan of the paths found. */
interface Scan {
  /** The files that are new, or whose lock is out of date. */
  readonly changed: FoundFile[];
  /** The keys of the locked files that it did not find, although nothing kept it from looking. */
  readonly missing: Set<string>;
  readonly skippedLinks: number;
}

interface LockItem extends BatchItem {
  readonly locked: LockedFile;
  readonly cost: LockCost;
}

function addCosts(a: LockCost, b: LockCost): LockCost {
  return { bytes: a.bytes + b.bytes, mappings: a.mappings + b.mappings };
}

const NO_COST: LockCost = { bytes: 0, mappings: 0 };

function isAtOrUnder(path: string, directory: string): boolean {
  return path === directory ||
    path.startsWith(directory.endsWith("/") ? directory : `${directory}/`);
}

/** The locks of one set of paths. They last as long as the process. */
export class TreeLock {
  readonly #paths: string[];
  readonly #options: TreeLockOptions;
  /** By the key that `#keyOf` gives. */
  readonly #files = new Map<string, LockedFile>();
  readonly #measuringThrottle = new CpuThrottle(MEASURING_CPU_SHARE, MAX_MEASURING_CREDIT_MS);
  /** The files whose turn it is to be measured. */
  #unmeasured: LockedFile[] = [];
  /** The paths that failed in the last scan, which are not reported again. */
  #failedPaths = new Set<string>();

  constructor(paths: string[], options: TreeLockOptions) {
    this.#paths = paths;
    this.#options = { ...options, exclude: [...options.exclude ?? [], ...HIDDEN_NAMES] };
  }

  get total(): LockTotal {
    const held = [...this.#files.values()].filter((file) => file.isHeld);
    return { files: held.length, pages: held.reduce((sum, { pages }) => sum + pages, 0) };
  }

  /**
   * overlayfs keeps a file's inode number when it copies the file up, but not its time of birth. And
   * the ranges of a snapshot belong to a name, so a file that takes another name gets another lock.
   */
  #keyOf({ entry, file, origin }: FoundFile): string {
    const name = mayRepeatInodes(entry) ? file.path : "";
    return `${keyOf(entry)}:${entry.birthMs}:${this.#options.spansByPath ? origin : ""}:${name}`;
  }

  #report(cause: unknown, path: string): void {
    this.#options.onError(toPublicError(cause, "lock", { path }) as Error, path);
  }

  async #scan(pace?: ScanPace): Promise<Scan> {
    const isSnapshot = this.#options.spansByPath !== undefined;
    const changed: FoundFile[] = [];
    const missing = new Set(this.#files.keys());
    const failedPaths = new Set<string>();
    const unreadablePaths: string[] = [];

    const onError: OnPathError = (error, path) => {
      if (isGone(error) && isSnapshot) return;
      if (!isGone(error)) unreadablePaths.push(path);
      failedPaths.add(path);
      if (!this.#failedPaths.has(path)) this.#report(error, path);
    };
    const finder = new FileFinder(this.#paths, this.#options, onError, true);
    for await (const batch of finder.batches()) {
      for (const found of batch) {
        // A recorded file may have become a directory.
        if (isSnapshot && !found.isNamed) continue;
        const key = this.#keyOf(found);
        const locked = this.#files.get(key);
        missing.delete(key);
        if (locked) locked.info = found.file;
        if (!locked || locked.isOutOfDate(found.entry)) changed.push(found);
      }
      await pace?.(batch.length);
    }

    this.#failedPaths = failedPaths;
    for (const key of missing) {
      const { path } = this.#files.get(key)!.info;
      if (unreadablePaths.some((unreadable) => isAtOrUnder(path, unreadable))) missing.delete(key);
    }
    return { changed, missing, skippedLinks: finder.counts.skippedLinks };
  }

  #lockedFileFor(found: FoundFile): LockedFile {
    const { entry, file, origin } = found;
    const key = this.#keyOf(found);
    let locked = this.#files.get(key);
    if (!locked) {
      locked = new LockedFile(
        file,
        identityOf(entry),
        this.#options,
        this.#options.spansByPath?.[origin],
      );
      this.#files.set(key, locked);
    }
    return locked;
  }

  #toItem({ file, entry }: FoundFile, locked: LockedFile, { request, cost }: LockStep): LockItem {
    return { file: { ...file, request, identity: identityOf(entry) }, locked, cost };
  }

  #fail(locked: LockedFile, error: unknown): void {
    const isNews = locked.noteFailure();
    if (isNews) this.#report(error, locked.info.path);
  }

  /** Small files come first, so that one which has outgrown the limits costs the others nothing. */
  #planWithinLimits(files: FoundFile[], limits: LockLimits): LockItem[] {
    const items: LockItem[] = [];
    let planned = NO_COST;
    for (const found of files.toSorted((a, b) => a.entry.size - b.entry.size)) {
      const locked = this.#lockedFileFor(found);
      let step: LockStep | undefined = locked.planUpdate(found.entry);
      try {
        requireWithinLimits(limits, addCosts(planned, step.cost));
      } catch (error) {
        this.#fail(locked, error);
        step = locked.planRefresh();
      }
      if (!step) continue;
      planned = addCosts(planned, step.cost);
      items.push(this.#toItem(found, locked, step));
    }
    return items;
  }

  async #lock(items: LockItem[]): Promise<void> {
    const total = items.reduce((sum, { cost }) => sum + cost.bytes, 0);
    let done = 0;
    await runBatches(inBatches(items), {
      request: { action: "lock" },
      onResult: ({ locked }, result: LockResult) => locked.noteResult(result),
      onError: ({ locked }, error) => {
        // The next scan finds out what has become of a file that has just gone.
        if (isGone(error)) locked.markOutOfDate();
        else this.#fail(locked, error);
      },
      onBytesDone: (bytes) => {
        done += bytes;
        this.#options.onProgress?.({ done, total: Math.max(done, total) });
      },
    });
  }

  /**
   * Locks what is there now, and resolves to the number of symbolic links that it skipped. It throws,
   * before anything is loaded, unless all of it fits.
   */
  async start(): Promise<number> {
    const { changed, skippedLinks } = await this.#scan();
    const items = changed.map((found) => {
      const locked = this.#lockedFileFor(found);
      return this.#toItem(found, locked, locked.planUpdate(found.entry));
    });
    try {
      const cost = items.reduce((sum, item) => addCosts(sum, item.cost), NO_COST);
      requireWithinLimits(measureLockLimits(), cost);
    } catch (error) {
      const subject = changed.length === 1 ? changed[0]!.file : { name: `${changed.length} files` };
      throw toPublicError(error, "lock", subject);
    }
    await this.#lock(items);
    return skippedLinks;
  }

  async #measure(files: LockedFile[]): Promise<void> {
    const items = files.flatMap((locked) => {
      const file = locked.planMeasuring();
      return file ? [{ file, locked }] : [];
    });
    const results = new Map<LockedFile, JobResult>();
    await runBatches([items].values(), {
      request: { action: "status" },
      onResult: ({ locked }, result) => results.set(locked, result),
      // The scan that follows reports what has become of such a file.
      onError: ignore,
    });
    for (const [locked, result] of results) await locked.noteMeasured(result);
  }

  async #measureSome(): Promise<void> {
    if (this.#unmeasured.length === 0) this.#unmeasured = [...this.#files.values()];
    while (this.#unmeasured.length > 0 && this.#measuringThrottle.hasCredit) {
      const startTime = performance.now();
      await this.#measure(this.#unmeasured.splice(-FILES_PER_MEASURING));
      this.#measuringThrottle.spend(performance.now() - startTime);
    }
  }

  async #update(): Promise<void> {
    // The pace is set first, so that its sleeps pay for the measuring too.
    const pace = createScanPace();
    await this.#measureSome();
    let scan = await this.#scan(pace);
    if (scan.missing.size > 0) {
      // One scan can miss a file that is renamed while it runs, so a second has to agree.
      const suspects = scan.missing;
      scan = await this.#scan(createScanPace());
      for (const key of suspects) {
        if (!scan.missing.has(key)) continue;
        await this.#files.get(key)!.release();
        this.#files.delete(key);
      }
    }
    if (scan.changed.length === 0) return;
    await this.#lock(this.#planWithinLimits(scan.changed, measureLockLimits()));
  }

  /** Follows the files for ever. `onChange` is called when the amount that is held has changed. */
  async follow(onChange: () => void): Promise<never> {
    let before = this.total;
    while (true) {
      await sleep(SCAN_INTERVAL_MS);
      await this.#update();
      const now = this.total;
      if (now.files !== before.files || now.pages !== before.pages) onChange();
      before = now;
    }
  }
}
