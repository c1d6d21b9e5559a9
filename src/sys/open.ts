/** Opening, closing and positioning descriptors. */
import { check, hasCode, isError } from "./errno.ts";
import { C, int64, libc, linux, outcome } from "./libc.ts";
import { cPath, PATH_MAX } from "./path_bytes.ts";

/** The working directory, to an `*at` call. */
export const AT_FDCWD = -100;

const SLASH = 0x2f;
const F_GETFD = 1;
const F_SETFD = 2;
const F_GETFL = 3;
const F_SETFL = 4;
const O_NONBLOCK = 0o4000;
const WHENCE = { start: 0, current: 1, end: 2, data: 3, hole: 4 };

/** Makes an `*at` call on a path of any length. One too long for the kernel is entered in steps. */
export function atPath(
  folder: number,
  name: Uint8Array,
  call: (folder: number, name: Uint8Array, flags: number, mode: number) => number,
  flags: number,
  mode = 0,
): number {
  const cut = name.length <= PATH_MAX ? -1 : name.lastIndexOf(SLASH, PATH_MAX - 1);
  if (cut <= 0) return call(folder, name, flags, mode);
  const inner = openAt(folder, Uint8Array.of(...name.subarray(0, cut), 0), 0, 0);
  if (inner < 0) return inner;
  try {
    return atPath(inner, name.subarray(cut + 1), call, flags, mode);
  } finally {
    close(inner);
  }
}

function openAt(folder: number, name: Uint8Array, flags: number, mode: number): number {
  return outcome(C.openat(folder, name, flags | libc().abi.openFlags, mode));
}

/** Opens without waiting, for a FIFO or for a lease. Gives the descriptor or the negated errno. */
export function tryOpen(path: string, flags: number, mode = 0): number {
  return atPath(AT_FDCWD, cPath(path), openAt, flags, mode);
}

/** Opens for reading, without changing the access time where that is allowed. */
export function open(path: string, follow = true): number {
  const flags = follow ? 0 : linux().O_NOFOLLOW;
  const fd = tryOpen(path, flags | libc().abi.O_NOATIME);
  // Only a file's owner may ask for that.
  return check(isError(fd, "EPERM") ? tryOpen(path, flags) : fd, "open");
}

/** Gives 0 or the negated errno, which matters only after writing. */
export function close(fd: number): number {
  return outcome(C.close(fd));
}

/** Gives the new position, or the negated errno. */
export function seek(fd: number, offset: number, whence: keyof typeof WHENCE): number {
  return outcome(C.lseek(fd, int64(offset), WHENCE[whence]));
}

function fcntl(fd: number, command: number, argument = 0): number {
  return outcome(C.fcntl(fd, command, int64(argument)));
}

/** False for a descriptor that is closed, or that close-on-exec shows to be the runtime's own. */
export function isInherited(fd: number): boolean {
  const flags = fcntl(fd, F_GETFD);
  return libc().runtime.marksInherited ? flags >= 0 : flags === 0;
}

/** Lets a program that this process starts have a descriptor too. */
export function bequeath(fd: number): void {
  fcntl(fd, F_SETFD, 0);
}

/** Whether one of `others` is a duplicate of `fd`. Regular files ignore the flag that this flips. */
export function hasDuplicate(fd: number, others: number[]): boolean {
  const flags = fcntl(fd, F_GETFL);
  return flags >= 0 && others.some((other) => {
    if (fcntl(other, F_GETFL) !== flags) return false;
    fcntl(fd, F_SETFL, flags ^ O_NONBLOCK);
    const seen = fcntl(other, F_GETFL);
    fcntl(fd, F_SETFL, flags);
    return seen === (flags ^ O_NONBLOCK);
  });
}

/** Blocks this thread for as long as another process's lease fails an attempt. */
export function despiteLease<T>(attempt: () => T): T {
  for (;; Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)) {
    try {
      return attempt();
    } catch (error) {
      if (!hasCode(error, "EAGAIN")) throw error;
    }
  }
}
