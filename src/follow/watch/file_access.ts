/**
 * Gets at a watched file: by the program's descriptor if that is known, and otherwise by its path. It holds no
 * descriptor between two turns, and makes no call that could wait for a disk or a server unless it is told to.
 */

import { type PagedFile, type PathOrFd, toPagedFile } from "../../core/file.ts";
import { pathOfDescriptor } from "../../core/io/small_output.ts";
import { canUseCachestat } from "../../core/pages/measure.ts";
import { ignoreErrors, isError } from "../../sys/errno.ts";
import { isSameFile } from "../../sys/files/identity.ts";
import { needsNoServer } from "../../sys/files/mounts.ts";
import { close, HELD_PREFIX, O_PATH, tryOpen, tryOpenCached } from "../../sys/files/open.ts";
import {
  isOpenAs,
  type Stat,
  STAT_FLAGS,
  tryStat,
  tryStatCached,
  tryStatFd,
} from "../../sys/files/stat.ts";
import type { Storage } from "../../sys/files/storage.ts";
import { OwnFile } from "../../sys/locks/own_file.ts";
import { isProgramsDescriptor, type ProgramFiles } from "../../sys/locks/program_files.ts";

/** The program's descriptor is looked for among this many numbers, from the one that it is likely to have. */
const LIKELY_DESCRIPTORS = 16;

/** Returns undefined if there is no such file, and `"unknown"` if finding out could wait. */
export function lookUp(target: PathOrFd, blocks: boolean): Stat | undefined | "unknown" {
  if (typeof target === "number") return tryStatFd(target);
  const stat = blocks ? tryStat(target, STAT_FLAGS.dontSync) : tryStatCached(target);
  if (typeof stat !== "number") return stat;
  return !blocks && isError(stat, "EAGAIN", "EMFILE") ? "unknown" : undefined;
}

/** Returns a path without its symbolic links, or undefined if that cannot be had. */
export function realPathOf(target: PathOrFd, blocks: boolean): string | undefined {
  if (typeof target === "number") return pathOfDescriptor(target);
  const fd = blocks ? tryOpen(target, O_PATH) : tryOpenCached(target, O_PATH);
  if (fd < 0) return undefined;
  const real = pathOfDescriptor(fd);
  close(fd);
  return real;
}

/** The ways to one file. */
export class FileAccess {
  /** What the file was when it was last seen. */
  stat: Stat;
  /** Where it was last seen. */
  path: string;
  readonly #storage: Storage;
  #programFd: number | undefined;

  constructor(stat: Stat, path: string, storage: Storage) {
    this.stat = stat;
    this.path = path;
    this.#storage = storage;
  }

  #isThisFile(stat: ReturnType<typeof lookUp>): boolean {
    const isSame = typeof stat === "object" && isSameFile(stat, this.stat) &&
      stat.birthMs === this.stat.birthMs;
    if (isSame) this.stat = stat;
    return isSame;
  }

  /** Whether the program's descriptor has been found, whether or not it is still open. */
  get knowsDescriptor(): boolean {
    return this.#programFd !== undefined;
  }

  /** Whether the descriptor that has been found still leads to the file. */
  get isOpen(): boolean {
    return this.#programFd !== undefined && this.#isThisFile(tryStatFd(this.#programFd));
  }

  /** Goes by this descriptor of the program's from now on, or by none. */
  setDescriptor(fd: number | undefined): void {
    this.#programFd = fd;
  }

  /** Looks for the program's descriptor near a number, which takes no listing. */
  guessDescriptor(likelyFd: number): void {
    for (let fd = likelyFd; fd < likelyFd + LIKELY_DESCRIPTORS && !this.knowsDescriptor; fd++) {
      if (isProgramsDescriptor(fd, this.stat)) this.#programFd = fd;
    }
  }

  /** Looks for the program's descriptor in a listing that is complete. */
  findDescriptor(files: ProgramFiles): void {
    this.#programFd ??= files.descriptorsOf(this.stat)?.[0];
  }

  /** Brings `stat` up to date, and returns a path that leads to the file now, if one is known. */
  locate(blocks: boolean): string | undefined {
    if (this.isOpen) return `${HELD_PREFIX}${this.#programFd}`;
    return this.#isThisFile(lookUp(this.path, blocks)) ? this.path : undefined;
  }

  /** Describes the file as it is open by a descriptor. */
  toPagedFile(fd: number): PagedFile {
    return toPagedFile(fd, this.stat, undefined, this.#storage);
  }

  /**
   * Whether a descriptor that `use` has given still leads to the file. A thread of the runtime may close the
   * program's at any moment, and the number may then be another file's. So an answer counts only after this.
   */
  isStillOpen({ fd }: PagedFile): boolean {
    return isOpenAs(fd, this.stat);
  }

  /**
   * Does some work on the open file. Returns undefined if the file cannot be reached. If the program closes
   * its descriptor meanwhile, the work is called again with one of ours, and goes on where it has stopped.
   */
  use<Result>(blocks: boolean, work: (file: PagedFile) => Result): Result | undefined {
    const path = this.locate(blocks);
    if (path === undefined) return undefined;
    const file = this.toPagedFile(this.#programFd ?? -1);
    // Without cachestat, pages are seen through a mapping, which needs a descriptor that can read.
    if (path !== this.path && canUseCachestat(file)) {
      const result = ignoreErrors(() => work(file));
      return this.isStillOpen(file) ? result : this.use(blocks, work);
    }
    const own = blocks || needsNoServer(this.stat)
      ? OwnFile.openBriefly(path, this.stat)
      : undefined;
    if (!own) return undefined;
    try {
      return work({ ...file, fd: own.fd });
    } finally {
      own.closeInCall();
    }
  }
}
