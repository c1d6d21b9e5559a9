/**
 * The calls that make and replace a file. They come from libc, or else from `node:fs`, so that the
 * rules for a destination are written only once. Each throws a `SystemError` if it fails.
 */
import { check, isError, SystemError } from "../errno.ts";
import { C, orErrno } from "../ffi/libc.ts";
import { closeFile, tryOpenFile } from "../locks/user_file.ts";
import { numberAfter, readProcFile } from "../process/proc_file.ts";
import { readLink, rename, unlink } from "./directory.ts";
import { prefixOfHeld } from "./held_directory.ts";
import { fsync } from "./io.ts";
import { AT_FDCWD, callAt, close, O_PATH, tryOpen } from "./open.ts";
import { type FileTimes, type Stat, STAT_FLAGS, statFd, tryStat } from "./stat.ts";

/** A directory whose paths keep their meaning. */
export interface HeldDirectory {
  /** What goes in front of a name in it. */
  readonly prefix: string;
  /** Set if a descriptor holds it, which has to be closed. */
  readonly fd?: number;
}

/** One implementation of those calls. */
export interface FileSystem {
  /** Returns undefined if there is no such file. */
  statPath(path: string, follow: boolean): Stat | undefined;
  statFd(fd: number): Stat;
  /** Returns the id of the mount that a path is on, or 0 if that cannot be told. */
  mountOf(path: string, stat?: Stat): number;
  readLink(path: string): string;
  /** Whether the caller is known to lack permission to write a file. Unlike an open, this disturbs nothing. */
  isReadOnly(path: string): boolean;
  holdDirectory(path: string): HeldDirectory;
  /** Never waits for a FIFO or a lease. */
  open(path: string, flags: number, mode: number): number;
  close(fd: number): void;
  sync(fd: number): void;
  chown(fd: number, path: string, uid: number, gid: number): void;
  chmod(fd: number, path: string, mode: number): void;
  setTimes(fd: number, path: string, times: FileTimes): void;
  rename(from: string, to: string, noReplace: boolean): void;
  unlink(path: string): void;
}

/** `statx` gives a mount's id only from Linux 5.8, but `/proc` has long shown it. */
function mountIdFromProc(path: string): number {
  const fd = tryOpen(path, O_PATH);
  if (fd < 0) return 0;
  const fdinfo = readProcFile(`/proc/self/fdinfo/${fd}`);
  close(fd);
  return numberAfter(fdinfo, "mnt_id") || 0;
}

const W_OK = 2;
/** Judge by the effective ids, as `open` does. */
const AT_EACCESS = 0x200;

function faccessat(directory: number, name: Uint8Array, flags: number, mode: number): number {
  return orErrno(C.faccessat(directory, name, mode, flags));
}

/** The calls through libc. */
export const LIBC_FILE_SYSTEM: FileSystem = {
  statPath(path, follow) {
    const stat = tryStat(path, follow ? 0 : STAT_FLAGS.noFollow);
    if (typeof stat !== "number") return stat;
    if (isError(stat, "ENOENT")) return undefined;
    throw new SystemError(-stat, "stat");
  },
  statFd,
  mountOf(path, stat = LIBC_FILE_SYSTEM.statPath(path, true)) {
    return stat?.mount || mountIdFromProc(path);
  },
  readLink,
  isReadOnly: (path) => isError(callAt(AT_FDCWD, path, faccessat, AT_EACCESS, W_OK), "EACCES"),
  holdDirectory(path) {
    const fd = check(tryOpen(`${path}/.`, O_PATH), "open");
    return { prefix: prefixOfHeld(fd), fd };
  },
  open: (path, flags, mode) => check(tryOpenFile(path, flags, mode), "open"),
  close: (fd) => check(closeFile(fd), "close"),
  sync: (fd) => check(fsync(fd), "fsync"),
  chown: (fd, _path, uid, gid) => check(orErrno(C.fchown(fd, uid, gid)), "fchown"),
  chmod: (fd, _path, mode) => check(orErrno(C.fchmod(fd, mode)), "fchmod"),
  setTimes(fd, _path, { accessed, accessedNs, modified, modifiedNs }) {
    const times = BigInt64Array.from([accessed, accessedNs, modified, modifiedNs], BigInt);
    check(orErrno(C.futimens(fd, new Uint8Array(times.buffer))), "futimens");
  },
  rename,
  unlink,
};
