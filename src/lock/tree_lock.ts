/**
 * Holds the files under some paths in memory, and follows them as they change.
 *
 * The paths are scanned twice a second. A file that is new gets a lock. One that has changed has its
 * lock brought up to date in place, so its pages are never let go in between. A lock is let go only
 * when its file has surely gone.
 */
import { CpuThrottle } from "../async/cpu_throttle.ts";
import { sleep } from "../async/sleep.ts";
import {
  type LockCost,
  type LockLimits,
  measureLockLimits,
  requireWithinLimits,
} from "../core/pages/lock_limits.ts";
import type { LockResult } from "../core/pages/lock.ts";
import type { Span } from "../core/span.ts";
import { toPublicError } from "../input/error.ts";
import { isGone } from "../sys/errno.ts";
import { identityOf, keyOf } from "../sys/identity.ts";
import { FileFinder, type FoundFile } from "../tree/file_finder.ts";
import type { WalkOptions } from "../tree/options.ts";
import type { OnPathError } from "../tree/path_errors.ts";
import { type BatchItem, inBatches, runBatches } from "../tree/run_batches.ts";
import { LockedFile, type LockStep } from "./locked_file.ts";

const SCAN_INTERVAL_MS = 500;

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
  /** By the key of their identity. */
  readonly #files = new Map<string, LockedFile>();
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

  #report(cause: unknown, path: string): void {
    this.#options.onError(toPublicError(cause, "lock", { path }) as Error, path);
  }

  async #scan(throttle?: CpuThrottle): Promise<Scan> {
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
        const key = keyOf(found.entry);
        const locked = this.#files.get(key);
        missing.delete(key);
        if (locked) locked.path = found.file.path;
        if (!locked || locked.isOutOfDate(found.entry)) changed.push(found);
      }
      await throttle?.afterBatch(batch.length);
    }

    this.#failedPaths = failedPaths;
    for (const key of missing) {
      const { path } = this.#files.get(key)!;
      if (unreadablePaths.some((unreadable) => isAtOrUnder(path, unreadable))) missing.delete(key);
    }
    return { changed, missing, skippedLinks: finder.counts.skippedLinks };
  }

  #lockedFileFor({ entry, file, origin }: FoundFile): LockedFile {
    const key = keyOf(entry);
    let locked = this.#files.get(key);
    if (!locked) {
      locked = new LockedFile(file.path, this.#options, this.#options.spansByPath?.[origin]);
      this.#files.set(key, locked);
    }
    return locked;
  }

  #toItem({ file, entry }: FoundFile, locked: LockedFile, { request, cost }: LockStep): LockItem {
    return { file: { ...file, request, identity: identityOf(entry) }, locked, cost };
  }

  #fail(locked: LockedFile, error: unknown): void {
    const isNews = locked.noteFailure();
    if (isNews) this.#report(error, locked.path);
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

  async #update(): Promise<void> {
    let scan = await this.#scan(new CpuThrottle());
    if (scan.missing.size > 0) {
      // One scan can miss a file that is renamed while it runs, so a second has to agree.
      const suspects = scan.missing;
      scan = await this.#scan(new CpuThrottle());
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
