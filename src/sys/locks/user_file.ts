/**
 * Opens and closes a user's files without dropping the locks of the process.
 *
 * Before a descriptor is closed, the kernel is asked whether the process has that file locked (see
 * `posix_locks.ts`). If it has, the descriptor is kept. The next open of the file takes it again, so
 * polling a locked file piles up nothing. It is closed once the lock has gone.
 */
import { constants } from "node:fs";
import { ADVICE, fadvise } from "../cache/fadvise.ts";
import { check, ignoreErrors, isError } from "../errno.ts";
import { libc, linux } from "../ffi/libc.ts";
import { hasPages } from "../files/file_kind.ts";
import { fdatasync, truncate } from "../files/io.ts";
import { close, seek, statusFlags, tryOpen } from "../files/open.ts";
import { type Stat, STAT_FLAGS, statFd, tryStat } from "../files/stat.ts";
import { storageOf } from "../files/storage.ts";
import {
  hasKeptDescriptors,
  keepDescriptor,
  type Key,
  listKeptDescriptors,
  takeDescriptor,
} from "./kept_descriptors.ts";
import { mayHoldLock } from "./posix_locks.ts";

/** Who opened a descriptor. On Deno, `node:fs` uses and closes only the ones that it has opened. */
export type Opener = "libc" | "runtime";

const O_ACCMODE = 3;
/** No open flag has this value. It marks the key of a descriptor that the runtime opened. */
const OPENED_BY_RUNTIME = 1 << 30;

function keyFor(stat: Stat, flags: number, opener: Opener): Key {
  const { O_APPEND, O_DIRECT, O_SYNC } = constants;
  const lasting = flags & (O_ACCMODE | O_APPEND | O_DIRECT | O_SYNC);
  const mark = opener === "runtime" ? OPENED_BY_RUNTIME : 0;
  return [stat.device, stat.inodeHigh, stat.inodeLow, stat.mount, lasting | mark];
}

function keptNumbers(): number[] {
  return listKeptDescriptors().map(({ fd }) => fd);
}

/** Returns a kept descriptor of the file at a path, as if it had just been opened, if there is one. */
export function reuseKept(path: string, flags: number, opener: Opener): number | undefined {
  if (!hasKeptDescriptors() || flags & constants.O_EXCL) return undefined;
  const stat = tryStat(path, flags & linux().O_NOFOLLOW ? STAT_FLAGS.noFollow : 0);
  if (typeof stat === "number") return undefined;
  const key = keyFor(stat, flags, opener);
  const fd = takeDescriptor(key);
  if (fd === undefined) return undefined;
  if (flags & constants.O_TRUNC && stat.kind === "file" && truncate(fd, 0) < 0) {
    keepDescriptor({ fd, key });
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

/**
 * Keeps a descriptor if closing it could drop a lock, and then returns 0 or the negated errno in
 * place of `close`. Returns undefined if the descriptor is to be closed.
 */
export function keepIfLocked(fd: number, opener: Opener): number | undefined {
  if (!libc().abi.linux || !mayHoldLock(fd, keptNumbers)) return undefined;
  const stat = ignoreErrors(() => statFd(fd, true));
  // The other end of a FIFO would wait for ever for it to be closed.
  if (!stat || (!hasPages(stat.kind) && stat.kind !== "directory")) return undefined;
  const flags = statusFlags(fd);
  // On NFS, it is the close that sends the last bytes and reports their failure.
  const mustSync = (flags & O_ACCMODE) !== 0 && ignoreErrors(() => storageOf(fd)) === "nfs";
  const result = mustSync ? fdatasync(fd) : 0;
  keepDescriptor({ fd, key: keyFor(stat, flags, opener) });
  return result;
}

/** Closes a descriptor, or keeps it. Returns 0 or the negated errno. */
export function closeFile(fd: number): number {
  return keepIfLocked(fd, "libc") ?? close(fd);
}

/** Closes the kept descriptors whose lock has gone. Returns those that the runtime has to close. */
export function closeUnlocked(): number[] {
  const left: number[] = [];
  for (const { fd, key } of listKeptDescriptors()) {
    if (takeDescriptor(key, fd) === undefined) continue;
    if (mayHoldLock(fd, keptNumbers)) keepDescriptor({ fd, key });
    else if (key[4] & OPENED_BY_RUNTIME) left.push(fd);
    else close(fd);
  }
  return left;
}
