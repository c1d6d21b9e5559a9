/** Opening, closing and positioning descriptors. */
import { check, isError } from "./errno.ts";
import { libc, linux } from "./libc.ts";
import { encodePath } from "./path_bytes.ts";
import { call, type Task } from "./task.ts";

const AT_FDCWD = -100;
const PATH_MAX = 4096;
const SLASH = 0x2f;
const F_GETFD = 1;
const F_GETFL = 3;
const F_SETFL = 4;
const O_NONBLOCK = 0o4000;
const WHENCE = { start: 0, current: 1, end: 2, data: 3, hole: 4 };

/** What a seek is relative to, or looks for. */
export type Whence = keyof typeof WHENCE;

type AtPath = (folder: number, name: Uint8Array) => Task<number>;

/** Makes an `*at` call on a path of any length. One too long for the kernel is entered in steps. */
export function atPath(path: string, task: AtPath): Task<number> {
  return descend(AT_FDCWD, encodePath(path + "\0"), task);
}

function descend(folder: number, name: Uint8Array, task: AtPath): Task<number> {
  const cut = name.length <= PATH_MAX ? -1 : name.lastIndexOf(SLASH, PATH_MAX - 1);
  if (cut <= 0) return task(folder, name);
  return (function* () {
    const step = Uint8Array.of(...name.subarray(0, cut), 0);
    const inner = yield* call("openat", folder, step, libc().abi.openFlags);
    if (inner < 0) return inner;
    try {
      return yield* descend(inner, name.subarray(cut + 1), task);
    } finally {
      yield* close(inner);
    }
  })();
}

/** Opens for reading, without waiting, and without changing the access time where allowed. */
export function* open(path: string, follow = true): Task<number> {
  const { openFlags, O_NOATIME } = libc().abi;
  const flags = openFlags | (follow ? 0 : linux().O_NOFOLLOW);
  let fd = yield* atPath(path, (at, name) => call("openat", at, name, flags | O_NOATIME));
  // Only a file's owner may ask for that.
  if (isError(fd, "EPERM")) fd = yield* atPath(path, (at, name) => call("openat", at, name, flags));
  return check(fd, "open");
}

/** Closes a descriptor that was only read from, so that there is no error to report. */
export function close(fd: number): Task<number> {
  return call("close", fd);
}

/** Gives the new position, or the negated errno. */
export function seek(fd: number, offset: number, whence: Whence): Task<number> {
  return call("lseek", fd, offset, WHENCE[whence]);
}

/** False for a descriptor that is closed, or that close-on-exec shows to be the runtime's own. */
export function* isInherited(fd: number): Task<boolean> {
  const flags = yield* call("fcntl", fd, F_GETFD, 0);
  return libc().runtime.marksInherited ? flags >= 0 : flags === 0;
}

/** Whether one of `others` is a duplicate of `fd`. Regular files ignore the flag that this flips. */
export function* hasDuplicate(fd: number, others: number[]): Task<boolean> {
  const flags = yield* call("fcntl", fd, F_GETFL, 0);
  for (const other of others) {
    if (flags < 0 || (yield* call("fcntl", other, F_GETFL, 0)) !== flags) continue;
    yield* call("fcntl", fd, F_SETFL, flags ^ O_NONBLOCK);
    const seen = yield* call("fcntl", other, F_GETFL, 0);
    yield* call("fcntl", fd, F_SETFL, flags);
    if (seen === (flags ^ O_NONBLOCK)) return true;
  }
  return false;
}
