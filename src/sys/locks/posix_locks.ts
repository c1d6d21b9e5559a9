/**
 * Finds out whether closing a descriptor would drop a lock. A process loses all its POSIX locks on a
 * file when it closes any descriptor of that file, and SQLite for one relies on those locks.
 */
import { C } from "../ffi/libc.ts";
import { struct } from "../ffi/struct.ts";
import { isOnSmb } from "../files/mounts.ts";
import { openDescriptorCount } from "../process/descriptors.ts";

/** Unlike `F_GETLK`, this reports the locks of the process that asks too. */
const F_OFD_GETLK = 36;
const F_WRLCK = 1;
const F_UNLCK = 2;
const PID_WORD = 6;

/** Looking at more descriptors than this takes too long to be done for each close. */
const MAX_DESCRIPTORS_TO_SCAN = 256;

/** struct flock { short type, whence; off_t start, len; pid_t pid; } */
const flock = struct(32);

/** The kernel names only the first lock that it finds, so another process's lock can hide ours. */
function firstLockOn(fd: number): "none" | "ours" | "unknown" {
  // On SMB the kernel tests for a lock by taking one, which can fail another client's write.
  if (isOnSmb(fd)) return "unknown";
  flock.words.fill(0);
  flock.words[0] = F_WRLCK;
  if (C.fcntlLock(fd, F_OFD_GETLK, flock.bytes) !== 0) return "unknown";
  if (flock.words[0] === F_UNLCK) return "none";
  return flock.words[PID_WORD] === process.pid ? "ours" : "unknown";
}

/** Whether any process has an open file locked, as far as that can be told. */
export function isLockedByAnyone(fd: number): boolean {
  return firstLockOn(fd) !== "none";
}

/** Whether the process has so few descriptors that all of them can be looked at for one close. */
export function isScanCheap(): boolean {
  return (openDescriptorCount() ?? 0) <= MAX_DESCRIPTORS_TO_SCAN;
}

/**
 * Whether the process may have an open file locked at this moment. Where the kernel does not tell,
 * `isOpenElsewhere` decides, as a lock lasts no longer than the descriptor that it was taken through.
 */
export function mayBeLocked(fd: number, isOpenElsewhere: () => boolean): boolean {
  const lock = firstLockOn(fd);
  return lock === "unknown" ? isOpenElsewhere() : lock === "ours";
}
