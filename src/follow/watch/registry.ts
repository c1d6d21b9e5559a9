/** Knows which files are in use, and decides which watched file a use belongs to, if any. */

import constants from "node:constants";
import { type FileRecord, recordOf } from "../../cache/file_records.ts";
import { alignDown, alignUp } from "../../core/span.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { needsNoServer } from "../../sys/files/mounts.ts";
import { isAppending, statusFlags } from "../../sys/files/open.ts";
import { lastingKeyOf, type Stat } from "../../sys/files/stat.ts";
import { knownStorageOf, storageAt } from "../../sys/files/storage.ts";
import { monotonicMs } from "../../sys/process/clock.ts";
import { cancelSmallOutput } from "../../workers/small_output_queue.ts";
import { type FollowOptions, isLargeEnough, policyFor } from "../file_policy.ts";
import { MIN_SCAN_BYTES } from "../scan.ts";
import { FileAccess, lookUp, realPathOf } from "./file_access.ts";
import { MOMENT_MS } from "./pace.ts";
import { PostponedUses } from "./postponed_uses.ts";
import { directionOf, type Use } from "./use.ts";
import { WatchedFile } from "./watched_file.ts";

/** Further files are left alone. */
export const MAX_FILES = 256;
/** To look at a file is to open and close it, and a close could cost another thread's SQLite its lock. */
const DATABASE_NAME = /\.(db|sqlite3?)(-wal|-shm)?$/;

/** Returns what a use does to a file. The flags of a descriptor say more than the call does. */
function accessOf({ target, access }: Use, { size }: Stat): Use["access"] {
  if (typeof target !== "number") return access;
  if (statusFlags(target) & constants.O_RDWR && size > 0) return "update";
  return access === "write" && isAppending(target) ? "append" : access;
}

/** Adds an append to those before it. Returns where they begin, if together they are worth a look. */
function startOfAppends(
  record: FileRecord,
  size: number,
  bytes: number,
  minSize: number,
): number | undefined {
  const { appended } = record;
  const goesOn = appended !== undefined && size >= appended.end;
  const start = goesOn ? appended.start : alignUp(size, pageSize());
  const isScan = size + bytes - start >= MIN_SCAN_BYTES && size + bytes >= minSize;
  const end = bytes === Infinity ? size : size + bytes;
  record.appended = { start: isScan ? Math.max(start, alignDown(end, pageSize())) : start, end };
  if (bytes === Infinity) record.appended = undefined;
  return isScan ? start : undefined;
}

/** The files of one watcher. */
export class Registry {
  /** By the key of the file's record. */
  readonly files = new Map<string, WatchedFile>();
  /** The uses whose names were not cached, or led to nothing yet, with when they began. */
  readonly #unresolved = new Map<Use, number>();
  readonly #postponed = new PostponedUses();
  readonly #fileOfUse = new WeakMap<Use, WatchedFile>();
  readonly #options: FollowOptions;

  constructor(options: FollowOptions) {
    this.#options = options;
  }

  get isEmpty(): boolean {
    return this.files.size + this.#unresolved.size + this.#postponed.size === 0;
  }

  #postpone(use: Use, stat: Stat): boolean {
    const mayScansStay = this.#options.history !== undefined;
    return mayScansStay && !this.files.has(lastingKeyOf(stat)) && this.#postponed.tryAdd(use, stat);
  }

  /** Adds a use, given what its name has led to. Returns false if there is nothing to watch. */
  add(use: Use, stat: Stat | undefined | "unknown"): boolean {
    if (typeof stat === "object") {
      return this.#postpone(use, stat) || this.#attach(use, stat, false, use.blocks);
    }
    if (this.#unresolved.size >= MAX_FILES) return false;
    this.#unresolved.set(use, monotonicMs());
    return true;
  }

  #resolve(use: Use, beginTime: number, blocks: boolean): void {
    const stat = lookUp(use.target, blocks);
    const isGivenUp = use.state !== "in call" && monotonicMs() > beginTime + MOMENT_MS;
    if (typeof stat === "object" || isGivenUp) this.#unresolved.delete(use);
    if (typeof stat === "object") this.#attach(use, stat, true, blocks);
  }

  /** Looks up the names of postponed uses, and those that were not cached. The program's own call loads them. */
  *resolveNames(): Generator<void, void> {
    for (const use of this.#postponed.takeDue()) this.#unresolved.set(use, monotonicMs());
    for (const [use, beginTime] of this.#unresolved) {
      ignoreErrors(() => this.#resolve(use, beginTime, false));
      yield;
    }
  }

  /** Takes in what has become of a use, and returns its watched file if it has one. */
  update(use: Use): WatchedFile | undefined {
    const beginTime = this.#unresolved.get(use);
    const isNamedOnly = use.lasts === "name";
    if (beginTime !== undefined && !isNamedOnly) this.#resolve(use, beginTime, use.blocks);
    if (use.state === "over") {
      this.#unresolved.delete(use);
      this.#postponed.delete(use);
    }
    const file = this.#fileOfUse.get(use);
    file?.update(use);
    return file;
  }

  /** Forgets the uses whose files are not known. */
  forgetNames(): void {
    this.#unresolved.clear();
    this.#postponed.clear();
  }

  /** Ends the watch of a file. */
  remove(file: WatchedFile, blocks: boolean): void {
    const { key } = file.policy.record;
    if (this.files.get(key) !== file) return;
    this.files.delete(key);
    file.end(blocks);
  }

  #makeRoom(): boolean {
    if (this.files.size < MAX_FILES) return true;
    const idle = [...this.files.values()].find((file) =>
      !file.hasNewPages && file.uses.quietMs >= MOMENT_MS
    );
    if (idle) this.remove(idle, false);
    return idle !== undefined;
  }

  #create(use: Use, stat: Stat, blocks: boolean): WatchedFile | undefined {
    const path = realPathOf(use.target, blocks);
    if (path === undefined) return undefined;
    const policy = policyFor(this.#options, path, stat);
    if (!policy || (use.lasts === "name" && DATABASE_NAME.test(path))) return undefined;
    const storage = knownStorageOf(stat) ?? (blocks ? storageAt(path) : undefined) ?? "disk";
    if (storage === "memory") return undefined;
    // A second open on FUSE may empty the cache, and its close may end an upload.
    const mayOpen = storage !== "fuse" && (use.blocks || needsNoServer(stat));
    if (!mayOpen && isLargeEnough(this.#options, stat.size)) {
      policy.reportLeftAlone(storage === "fuse" ? "it is on FUSE" : "it is on a file server");
    }
    if (!mayOpen || !this.#makeRoom()) return undefined;
    const access = new FileAccess(stat, path, storage);
    return new WatchedFile(directionOf(use), access, policy, this.#options.policy);
  }

  /** Returns the watched file that a use can join. One that is in its way is ended. */
  #joinable(use: Use, record: FileRecord, isLate: boolean): WatchedFile | undefined | "refused" {
    const file = this.files.get(record.key);
    if (!file) return undefined;
    const isSameDirection = file.direction === directionOf(use);
    if (isSameDirection && (use.access !== "replace" || file.uses.hasCalls || isLate)) return file;
    // A name is no sign that anything is read.
    if (isLate || use.lasts === "name") return "refused";
    // Output that is read back stays, and a file that is rewritten starts afresh.
    file.assumeRead();
    file.leaveAlone();
    this.remove(file, false);
    return undefined;
  }

  /**
   * Gives a use its watched file. Returns false if the file is left alone. If the lookup
   * `isLate`, the call has been made already, and what the file has cached by now counts as hot.
   */
  #attach(use: Use, stat: Stat, isLate: boolean, blocks: boolean): boolean {
    const { policy } = this.#options;
    const isRead = use.access === "read";
    const isNew = isLate && stat.birthMs >= use.beganAtMs;
    if (stat.kind !== "file") return false;
    if (isRead && (isNew || !isLargeEnough(this.#options, stat.size))) return false;
    const record = recordOf(stat);
    const access = accessOf(use, stat);
    if (access === "update" && policy !== "all") record.isDatabase = true;
    const oldSize = isNew ? 0 : stat.size;
    const newFrom = access === "append" && policy !== "all"
      ? startOfAppends(record, oldSize, use.bytes ?? Infinity, policy.minSize)
      : alignUp(oldSize, pageSize());
    if (newFrom === undefined) return false;
    if (isRead && use.lasts !== "name" && policy !== "all") cancelSmallOutput(stat);

    const known = this.#joinable(use, record, isLate);
    const file = known === "refused" ? undefined : known ?? this.#create(use, stat, blocks);
    if (!file) return false;
    file.join(use);
    this.#fileOfUse.set(use, file);
    if (isRead && use.lasts === "call" && use.isWhole) {
      file.policy.noteRead([{ start: 0, end: stat.size }]);
    }
    if (known) return true;
    // A page that is written over in place stays, as nobody can tell whether it has been stored.
    const takesOldPages = isRead || access === "replace" ||
      (policy === "all" && access !== "append");
    if (takesOldPages && oldSize > 0) file.noteMissing(blocks);
    if (!isRead) {
      file.noteNewFrom(
        policy === "all" && access === "append" ? alignDown(oldSize, pageSize()) : newFrom,
      );
    }
    this.files.set(record.key, file);
    if (!isRead || file.mayDrop) return true;
    this.remove(file, false);
    return false;
  }
}
