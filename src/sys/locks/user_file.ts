/**
 * Opens and closes a user's files without dropping the locks of the process.
 *
 * `closeFile` ends a call that the program has made, and that would close the file without us too. It
 * keeps the descriptor if the process has the file locked (see `posix_locks.ts`).
 *
 * `closeUnnoticed` is for a moment that the program cannot know. Another thread could take a lock just
 * after the test, so it keeps the descriptor for as long as the program has the file open at all.
 *
 * The next open of a file takes a kept descriptor again, so polling a locked file piles up nothing. A
 * timer closes the others.
 */
import constants from "node:constants";
import { ADVICE, fadvise } from "../cache/fadvise.ts";
import { check, ignoreErrors, isError } from "../errno.ts";
import { libc, linux } from "../ffi/libc.ts";
import { hasPages } from "../files/file_kind.ts";
import { fdatasync, truncate } from "../files/io.ts";
import { isOnSmb } from "../files/mounts.ts";
import { close, seek, statusFlags, tryOpen } from "../files/open.ts";
import { isOpenAs, type Stat, STAT_FLAGS, statFd, tryStat } from "../files/stat.ts";
import { storageOf } from "../files/storage.ts";
import { inBackgroundAfter } from "../process/background_timer.ts";
import { monotonicMs } from "../process/clock.ts";
import {
  countKeptDescriptors,
  isPoolThread,
  keepDescriptor,
  type Key,
  listKeptDescriptors,
  type Opener,
  takeDescriptor,
} from "./kept_descriptors.ts";
import { isScanCheap, mayBeLocked } from "./posix_locks.ts";
import { ProgramFiles } from "./program_files.ts";

const O_ACCMODE = 3;
/** Once this many are kept, no more are kept on a mere doubt. */
const MAX_KEPT_IN_DOUBT = 256;
const CHECK_INTERVAL_MS = 1000;
/** Among very many descriptors a check is slow. The pause after it is then this many times as long. */
const PAUSE_PER_CHECK_TIME = 100;
const URGENT_PAUSE_PER_CHECK_TIME = 10;

let pendingCheck: { readonly isUrgent: boolean; cancel(): void } | undefined;
let lastCheckMs = 0;

function keyFor(stat: Stat, flags: number): Key {
  const { O_APPEND, O_DIRECT, O_SYNC } = constants;
  const lasting = flags & (O_ACCMODE | O_APPEND | O_DIRECT | O_SYNC);
  return [stat.device, stat.inodeHigh, stat.inodeLow, stat.mount, lasting];
}

function keep(fd: number, stat: Stat, opener: Opener): void {
  keepDescriptor({ fd, key: keyFor(stat, statusFlags(fd)), opener });
  watchKeptDescriptors();
}

function mayScan(): boolean {
  return countKeptDescriptors() >= MAX_KEPT_IN_DOUBT || isScanCheap();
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
    keep(fd, stat, opener);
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
  return mayBeLocked(fd, () => !mayScan() || (new ProgramFiles().isOpenElsewhere(fd) ?? true));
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
  keep(fd, stat, opener);
  return result;
}

/** Closes a descriptor, or keeps it. Returns 0 or the negated errno. */
export function closeFile(fd: number): number {
  return keepIfLocked(fd, "libc") ?? close(fd);
}

function wouldBeNoticed(fd: number, files: ProgramFiles): boolean {
  const isOpenElsewhere = files.isOpenElsewhere(fd);
  // The listing may be a moment old, so the kernel is asked too.
  return isOpenElsewhere || mayBeLocked(fd, () => isOpenElsewhere ?? true);
}

function closeKeptUnless(mustStay: (fd: number) => boolean): void {
  for (const { fd, key, opener } of listKeptDescriptors()) {
    if (mustStay(fd) || takeDescriptor(key, opener, fd) === undefined) continue;
    if (opener === "libc") close(fd);
    else ignoreErrors(() => process.getBuiltinModule("node:fs").closeSync(fd));
  }
}

function closeKept(files: ProgramFiles): void {
  closeKeptUnless((fd) => wouldBeNoticed(fd, files));
}

/** Closes the kept descriptors of a file that the program is closing, by which it gives up its locks. */
export function closeKeptWithProgram(programFd: unknown): void {
  if (typeof programFd !== "number" || countKeptDescriptors() === 0) return;
  const stat = ignoreErrors(() => statFd(programFd, true));
  if (stat) closeKeptUnless((fd) => !isOpenAs(fd, stat));
}

/** Closes some read-only descriptors, but keeps those whose files the program has open. */
export function closeUnnoticed(fds: readonly number[]): void {
  const files = mayScan() ? new ProgramFiles() : undefined;
  for (const fd of fds) {
    const mustStay = !files || wouldBeNoticed(fd, files);
    const stat = mustStay ? ignoreErrors(() => statFd(fd, true)) : undefined;
    if (stat) keep(fd, stat, "libc");
    else close(fd);
  }
  if (!files) watchKeptDescriptors(true);
  else if (!isPoolThread()) closeKept(files);
}

function checkInSlices(files: ProgramFiles, spentMs: number): void {
  const startTime = monotonicMs();
  const isListed = files.listMore() === "done";
  if (isListed) closeKept(files);
  lastCheckMs = spentMs + monotonicMs() - startTime;
  if (isListed) {
    pendingCheck = undefined;
    watchKeptDescriptors();
  } else {
    inBackgroundAfter(0, () => checkInSlices(files, lastCheckMs));
  }
}

/**
 * Starts the timer that closes kept descriptors, if there are any. It runs on the program's thread. A check
 * `isUrgent` if a descriptor has been kept only for want of a listing.
 */
export function watchKeptDescriptors(isUrgent = false): void {
  if (isPoolThread() || countKeptDescriptors() === 0) return;
  if (pendingCheck && (pendingCheck.isUrgent || !isUrgent)) return;
  pendingCheck?.cancel();
  const pauseMs = isUrgent
    ? URGENT_PAUSE_PER_CHECK_TIME * lastCheckMs
    : Math.max(CHECK_INTERVAL_MS, PAUSE_PER_CHECK_TIME * lastCheckMs);
  const cancel = inBackgroundAfter(pauseMs, () => {
    pendingCheck = { cancel, isUrgent: true };
    checkInSlices(new ProgramFiles(), 0);
  });
  pendingCheck = { cancel, isUrgent };
}
