/** Opening, closing and positioning descriptors. */
import { isError } from "../errno.ts";
import { C, int64, libc, orErrno } from "../ffi/libc.ts";
import { struct } from "../ffi/struct.ts";
import { cPath, PATH_MAX } from "./path_bytes.ts";

/** Stands for the working directory in an `*at` call. */
export const AT_FDCWD = -100;
/** Opens for writing. */
export const O_WRONLY = 1;
/** Opens a name without opening the file behind it. */
export const O_PATH = 0o10000000;

/** The start of a path under a directory that is held open. `held_directory.ts` explains. */
export const HELD_PREFIX = "/proc/self/fd/";

const HELD_PATH = /^\/proc\/self\/fd\/(\d{1,9})\/+([^/].*)$/s;
const SYS_OPENAT2 = 437;
/**
 * The kernel also gives EAGAIN for a cached name if any mount of the machine changes during the lookup,
 * which on a host of containers is common. A try takes about a microsecond.
 */
const CACHED_OPEN_TRIES = 16;
const RESOLVE_CACHED = 0x20;
const O_CLOEXEC = 0o2000000;
const O_APPEND = 0o2000;
const O_NONBLOCK = 0o4000;
const F_GETFD = 1;
const F_SETFD = 2;
const F_GETFL = 3;
const F_SETFL = 4;
const F_SETSIG = 10;
const F_GETSIG = 11;
const F_DUPFD_CLOEXEC = 1030;
const WHENCE = { start: 0, current: 1, end: 2, data: 3, hole: 4 };
const SLASH = 0x2f;

/** A call such as `openat`. It returns its result or the negated errno. */
type AtCall = (directory: number, name: Uint8Array, flags: number, mode: number) => number;

/** Returns the directory that a path starts from, and the rest of the path. */
export function splitHeldPath(path: string): [directory: number, rest: string] {
  const match = HELD_PATH.exec(path);
  return match ? [Number(match[1]), match[2]!] : [AT_FDCWD, path];
}

/** Makes an `*at` call on a path of any length. */
export function callAt(
  directory: number,
  path: string,
  call: AtCall,
  flags: number,
  mode = 0,
): number {
  if (path.startsWith(HELD_PREFIX)) [directory, path] = splitHeldPath(path);
  return callInSteps(directory, cPath(path), call, flags, mode);
}

/** A path that is too long for the kernel is entered in steps. */
function callInSteps(
  directory: number,
  name: Uint8Array,
  call: AtCall,
  flags: number,
  mode: number,
): number {
  const slash = name.length <= PATH_MAX ? -1 : name.lastIndexOf(SLASH, PATH_MAX - 1);
  if (slash <= 0) return call(directory, name, flags, mode);
  const inner = openAt(directory, Uint8Array.of(...name.subarray(0, slash), 0), O_PATH, 0);
  if (inner < 0) return inner;
  try {
    return callInSteps(inner, name.subarray(slash + 1), call, flags, mode);
  } finally {
    close(inner);
  }
}

function openAt(directory: number, name: Uint8Array, flags: number, mode: number): number {
  return orErrno(C.openat(directory, name, flags | libc().abi.openFlags, mode));
}

/** Opens without waiting for a FIFO or a lease. Returns the descriptor or the negated errno. */
export function tryOpen(path: string, flags: number, mode = 0): number {
  return callAt(AT_FDCWD, path, openAt, flags, mode);
}

/** struct open_how { u64 flags, mode, resolve; } */
const openHow = struct(24);

/**
 * Opens a path only if all its names are cached, and otherwise gives EAGAIN. Unless the flags are
 * `O_PATH`, a file server is still asked to open the file. It needs Linux 5.12.
 */
export function tryOpenCached(path: string, flags: number): number {
  const [directory, rest] = splitHeldPath(path);
  openHow.words[0] = flags | (flags === O_PATH ? O_CLOEXEC : libc().abi.openFlags);
  openHow.words[4] = RESOLVE_CACHED;
  const size = int64(openHow.bytes.length);
  const name = cPath(rest);
  for (let tries = 1;; tries++) {
    const fd = orErrno(C.openat2(int64(SYS_OPENAT2), int64(directory), name, openHow.bytes, size));
    if (tries === CACHED_OPEN_TRIES || !isError(fd, "EAGAIN")) return fd;
  }
}

/** Returns 0 or the negated errno. A user's file is closed by `closeFile` instead. */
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

/** Returns a second descriptor of the same open file, or the negated errno. */
export function duplicate(fd: number): number {
  return fcntl(fd, F_DUPFD_CLOEXEC);
}

/** Returns the flags that a descriptor was opened with, or the negated errno. */
export function statusFlags(fd: number): number {
  return fcntl(fd, F_GETFL);
}

/** Marks an open file with a number from 1 to 64. That is its signal for `O_ASYNC`, which it lacks. */
export function setMark(fd: number, mark: number): void {
  fcntl(fd, F_SETSIG, mark);
}

/** Returns the number that `setMark` has stored, which is 0 for any other open file, or the negated errno. */
export function markOf(fd: number): number {
  return fcntl(fd, F_GETSIG);
}

/** Whether a descriptor was opened with `O_APPEND`. */
export function isAppending(fd: number): boolean {
  return (statusFlags(fd) & O_APPEND) !== 0;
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

/** Makes reads and writes of a descriptor wait, as most programs expect. */
export function makeBlocking(fd: number): void {
  fcntl(fd, F_SETFL, statusFlags(fd) & ~O_NONBLOCK);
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
