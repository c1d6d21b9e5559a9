/**
 * Opens and closes a user's files without dropping the locks of the process.
 *
 * Before a descriptor is closed, the kernel is asked whether the process has that file locked (see
 * `posix_locks.ts`). If it has, the descriptor is kept. The next open of the file takes it again, so
 * polling a locked file piles up nothing. It is closed once the lock has gone.
 */
import constants from "node:constants";
import { ADVICE, fadvise } from "../cache/fadvise.ts";
import { check, ignoreErrors, isError } from "../errno.ts";
import { libc, linux } from "../ffi/libc.ts";
import { hasPages } from "../files/file_kind.ts";
import { fdatasync, truncate } from "../files/io.ts";
import { isOnSmb } from "../files/mounts.ts";
import { close, seek, statusFlags, tryOpen } from "../files/open.ts";
import { type Stat, STAT_FLAGS, statFd, tryStat } from "../files/stat.ts";
import { storageOf } from "../files/storage.ts";
import {
  countKeptDescriptors,
  keepDescriptor,
  type Key,
  listKeptDescriptors,
  type Opener,
  takeDescriptor,
} from "./kept_descriptors.ts";
import { lockTest } from "./posix_locks.ts";

const O_ACCMODE = 3;
/** Once this many are kept, no more are kept on a mere doubt. */
const MAX_KEPT_IN_DOUBT = 256;

function keyFor(stat: Stat, flags: number): Key {
  const { O_APPEND, O_DIRECT, O_SYNC } = constants;
  const lasting = flags & (O_ACCMODE | O_APPEND | O_DIRECT | O_SYNC);
  return [stat.device, stat.inodeHigh, stat.inodeLow, stat.mount, lasting];
}

function keptNumbers(): number[] {
  return listKeptDescriptors().map(({ fd }) => fd);
}

/** Returns a kept descriptor of the file at a path, as if it had just been opened, if there is one. */
export function reuseKept(path: string, flags: number, opener: Opener): number | undefined {
  if (countKeptDescriptors() === 0 || flags & constants.O_EXCL) return undefined;
  const stat = tryStat(path, flags & linux().O_NOFOLLOW ? STAT_FLAGS.noFollow : 0);
  if (typeof stat === "number") return undefined;
  const key = keyFor(stat, flags);
  const fd = takeDescriptor(key, opener);
  if (fd === undefined) return undefined;
  if (flags & constants.O_TRUNC && stat.kind === "file" && truncate(fd, 0) < 0) {
    keepDescriptor({ fd, key, opener });
    return undefined;
  }
  seek(fd, 0, "start");
  fadvise(fd, 0, 0, ADVICE.normal);
  return fd;
}

/** Opens without waiting for a FIFO or a lease. Returns the descriptor or the negated errno. */
export function tryOpenFile(path: string, flags: number, mode = 0): number {
  return reuseKept(path, flags, "libc") ?? tryOpen(path, flags, mode);
}

/** Opens for reading, without changing the access time where that is allowed. */
export function openForReading(path: string, follow = true): number {
  const flags = follow ? 0 : linux().O_NOFOLLOW;
  let fd = tryOpenFile(path, flags | libc().abi.O_NOATIME);
  // Only a file's owner may ask for O_NOATIME.
  if (isError(fd, "EPERM")) fd = tryOpenFile(path, flags);
  return check(fd, "open");
}

/** Whether the process may have an open file locked. */
export function mayHoldLock(fd: number): boolean {
  return lockTest(keptNumbers, countKeptDescriptors() >= MAX_KEPT_IN_DOUBT)(fd);
}

/** Whether the process may have the regular file at a path locked. */
export function isLockedAt(path: string): boolean {
  const stat = tryStat(path);
  if (typeof stat === "number" || stat.kind !== "file") return false;
  const fd = tryOpenFile(path, constants.O_RDONLY);
  if (fd < 0) return false;
  const isLocked = keepIfLocked(fd, "libc") !== undefined;
  if (!isLocked) close(fd);
  return isLocked;
}

/**
 * Keeps a descriptor if closing it could drop a lock, and then returns 0 or the negated errno in
 * place of `close`. Returns undefined if the descriptor is to be closed.
 */
export function keepIfLocked(fd: number, opener: Opener): number | undefined {
  if (!libc().abi.linux || !mayHoldLock(fd)) return undefined;
  const stat = ignoreErrors(() => statFd(fd, true));
  // The other end of a FIFO would wait for ever for it to be closed.
  if (!stat || (!hasPages(stat.kind) && stat.kind !== "directory")) return undefined;
  const flags = statusFlags(fd);
  // On NFS and SMB, it is the close that sends the last bytes and reports their failure.
  const mustSync = (flags & O_ACCMODE) !== 0 &&
    (isOnSmb(fd) || ignoreErrors(() => storageOf(fd)) === "nfs");
  const result = mustSync ? fdatasync(fd) : 0;
  keepDescriptor({ fd, key: keyFor(stat, flags), opener });
  return result;
}

/** Closes a descriptor, or keeps it. Returns 0 or the negated errno. */
export function closeFile(fd: number): number {
  return keepIfLocked(fd, "libc") ?? close(fd);
}

/** Closes the kept descriptors whose lock has gone. `lockTest` says what `isThorough` means. */
export function closeUnlocked(isThorough: boolean): void {
  const all = listKeptDescriptors();
  const numbers = all.map(({ fd }) => fd);
  const isLocked = lockTest(() => numbers, isThorough || all.length >= MAX_KEPT_IN_DOUBT);
  for (const kept of all) {
    const { fd, key, opener } = kept;
    if (takeDescriptor(key, opener, fd) === undefined) continue;
    if (isLocked(fd)) keepDescriptor(kept);
    else if (opener === "libc") close(fd);
    else ignoreErrors(() => process.getBuiltinModule("node:fs").closeSync(fd));
  }
}
