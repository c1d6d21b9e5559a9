/** Opening, closing and positioning descriptors. */
import { check, isError } from "./errno.ts";
import { C, int64, libc, linux, orErrno } from "./libc.ts";
import { cPath, PATH_MAX } from "./path_bytes.ts";

/** Stands for the working directory in an `*at` call. */
export const AT_FDCWD = -100;
/** Opens for writing. */
export const O_WRONLY = 1;
/** Opens a name without opening the file behind it. */
export const O_PATH = 0o10000000;

const O_APPEND = 0o2000;
const O_NONBLOCK = 0o4000;
const F_GETFD = 1;
const F_SETFD = 2;
const F_GETFL = 3;
const F_SETFL = 4;
const WHENCE = { start: 0, current: 1, end: 2, data: 3, hole: 4 };
const SLASH = 0x2f;

/** A call such as `openat`. It returns its result or the negated errno. */
type AtCall = (directory: number, name: Uint8Array, flags: number, mode: number) => number;

/** Makes an `*at` call on a path of any length. A path that is too long is entered in steps. */
export function callAt(
  directory: number,
  name: Uint8Array,
  call: AtCall,
  flags: number,
  mode = 0,
): number {
  const slash = name.length <= PATH_MAX ? -1 : name.lastIndexOf(SLASH, PATH_MAX - 1);
  if (slash <= 0) return call(directory, name, flags, mode);
  const inner = openAt(directory, Uint8Array.of(...name.subarray(0, slash), 0), 0, 0);
  if (inner < 0) return inner;
  try {
    return callAt(inner, name.subarray(slash + 1), call, flags, mode);
  } finally {
    close(inner);
  }
}

function openAt(directory: number, name: Uint8Array, flags: number, mode: number): number {
  return orErrno(C.openat(directory, name, flags | libc().abi.openFlags, mode));
}

/** Opens without waiting for a FIFO or a lease. Returns the descriptor or the negated errno. */
export function tryOpen(path: string, flags: number, mode = 0): number {
  return callAt(AT_FDCWD, cPath(path), openAt, flags, mode);
}

/** Opens for reading, without changing the access time where that is allowed. */
export function open(path: string, follow = true): number {
  const flags = follow ? 0 : linux().O_NOFOLLOW;
  let fd = tryOpen(path, flags | libc().abi.O_NOATIME);
  // Only a file's owner may ask for O_NOATIME.
  if (isError(fd, "EPERM")) fd = tryOpen(path, flags);
  return check(fd, "open");
}

/** Returns 0 or the negated errno, which matters only after writing. */
export function close(fd: number): number {
  return orErrno(C.close(fd));
}

/** Returns the new position, or the negated errno. */
export function seek(fd: number, offset: number, whence: keyof typeof WHENCE): number {
  return orErrno(C.lseek(fd, int64(offset), WHENCE[whence]));
}

function fcntl(fd: number, command: number, argument = 0): number {
  return orErrno(C.fcntl(fd, command, int64(argument)));
}

/** Whether a descriptor was opened with `O_APPEND`. */
export function isAppending(fd: number): boolean {
  return (fcntl(fd, F_GETFL) & O_APPEND) !== 0;
}

/** False for a descriptor that is closed, or that close-on-exec shows to be the runtime's own. */
export function isInherited(fd: number): boolean {
  const flags = fcntl(fd, F_GETFD);
  return libc().runtime.marksInheritedCloseOnExec ? flags >= 0 : flags === 0;
}

/** Lets the programs that this process starts inherit a descriptor. */
export function clearCloseOnExec(fd: number): void {
  fcntl(fd, F_SETFD, 0);
}

/** Whether two descriptors share one open file description, as they do after `dup`. */
export function isDuplicate(fd: number, other: number): boolean {
  const flags = fcntl(fd, F_GETFL);
  if (flags < 0 || fcntl(other, F_GETFL) !== flags) return false;
  // Duplicates share their flags. Regular files ignore this one, so it is safe to flip.
  const flipped = flags ^ O_NONBLOCK;
  fcntl(fd, F_SETFL, flipped);
  const seen = fcntl(other, F_GETFL);
  fcntl(fd, F_SETFL, flags);
  return seen === flipped;
}
