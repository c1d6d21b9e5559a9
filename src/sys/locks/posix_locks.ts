/**
 * Finds out whether closing a descriptor would drop a lock. A process loses all its POSIX locks on a
 * file when it closes any descriptor of that file, and SQLite for one relies on those locks.
 */
import { ignoreErrors } from "../errno.ts";
import { C } from "../ffi/libc.ts";
import { struct } from "../ffi/struct.ts";
import { isSameFile } from "../files/identity.ts";
import { statFd } from "../files/stat.ts";
import { descriptorsOf } from "../process/processes.ts";

/** Unlike `F_GETLK`, this reports the locks of the process that asks too. */
const F_OFD_GETLK = 36;
const F_WRLCK = 1;
const F_UNLCK = 2;
const PID_WORD = 6;

/** struct flock { short type, whence; off_t start, len; pid_t pid; } */
const flock = struct(32);

/** The kernel names only the first lock that it finds, so another process's lock can hide ours. */
function firstLockOn(fd: number): "none" | "ours" | "unknown" {
  flock.words.fill(0);
  flock.words[0] = F_WRLCK;
  if (C.fcntlLock(fd, F_OFD_GETLK, flock.bytes) !== 0) return "unknown";
  if (flock.words[0] === F_UNLCK) return "none";
  return flock.words[PID_WORD] === process.pid ? "ours" : "unknown";
}

/** Without `/proc` this cannot be told, and the answer is yes. */
function isOpenElsewhere(fd: number, ignored: readonly number[]): boolean {
  const descriptors = ignoreErrors(() => descriptorsOf("self"));
  const file = ignoreErrors(() => statFd(fd, true));
  if (!descriptors) return true;
  if (!file) return false;
  return descriptors.some((other) => {
    if (other === fd || ignored.includes(other)) return false;
    return ignoreErrors(() => isSameFile(statFd(other, true), file));
  });
}

/**
 * Whether this process may hold a POSIX lock on an open file. `ownDescriptors` lists the descriptors
 * through which no lock can have been taken.
 */
export function mayHoldLock(fd: number, ownDescriptors: () => number[]): boolean {
  const lock = firstLockOn(fd);
  // A lock lasts no longer than the descriptor that it was taken through.
  return lock === "unknown" ? isOpenElsewhere(fd, ownDescriptors()) : lock === "ours";
}
