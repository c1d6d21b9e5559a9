/**
 * The calls that make and replace a file. They come from libc, or else from `node:fs`, so that the
 * rules for a destination are written only once. Each throws a `SystemError` if it fails.
 */
import fs from "node:fs";
import { callRuntimeSync, check, hasCode, ignoreErrors, isError, SystemError } from "../errno.ts";
import { C, orErrno } from "../ffi/libc.ts";
import { closeFile, tryOpenFile } from "../locks/user_file.ts";
import { numberAfter, readProcFile } from "../process/proc_file.ts";
import { readLink, rename, unlink } from "./directory.ts";
import { kindOf } from "./file_kind.ts";
import { prefixOfHeld } from "./held_directory.ts";
import { fsync } from "./io.ts";
import { close, O_PATH, tryOpen } from "./open.ts";
import { decodePath, fsPath } from "./path_bytes.ts";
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

type RuntimeStat =
  & { dev: number; ino: number | null; mode: number | null; size: number }
  & Partial<Pick<fs.Stats, "uid" | "gid" | "atimeMs" | "mtimeMs">>;

/** Converts the result of a runtime's `stat`. Its times are in seconds with a fraction. */
export function fromRuntimeStat(stat: RuntimeStat): Stat & FileTimes {
  const { dev, size, uid = -1, gid = -1, atimeMs = 0, mtimeMs = 0 } = stat;
  const mode = stat.mode ?? 0;
  const inode = stat.ino ?? 0;
  return {
    device: dev,
    inodeHigh: Math.floor(inode / 2 ** 32),
    inodeLow: inode % 2 ** 32,
    kind: kindOf(mode),
    mode,
    uid,
    gid,
    size,
    mount: 0,
    birthMs: 0,
    accessed: atimeMs / 1e3,
    accessedNs: 0,
    modified: mtimeMs / 1e3,
    modifiedNs: 0,
  };
}

/** The calls through `node:fs`. Owner and mode are set by path, as `node --permission` requires. */
export const RUNTIME_FILE_SYSTEM: FileSystem = {
  statPath(path, follow) {
    const stat = follow ? fs.statSync : fs.lstatSync;
    try {
      return fromRuntimeStat(callRuntimeSync("stat", () => stat(fsPath(path))));
    } catch (error) {
      if (hasCode(error, "ENOENT")) return undefined;
      throw error;
    }
  },
  statFd: (fd) => fromRuntimeStat(callRuntimeSync("fstat", () => fs.fstatSync(fd))),
  mountOf: () => 0,
  readLink: (path) =>
    decodePath(callRuntimeSync("readlink", () => fs.readlinkSync(fsPath(path), "buffer"))),
  holdDirectory(path) {
    // A program that may only write is refused the real name, and then has to do without.
    const name = ignoreErrors(() => decodePath(fs.realpathSync.native(fsPath(path), "buffer")));
    return { prefix: `${name ?? path}/` };
  },
  open: (path, flags, mode) =>
    callRuntimeSync("open", () => fs.openSync(fsPath(path), flags | fs.constants.O_NONBLOCK, mode)),
  close: (fd) => callRuntimeSync("close", () => fs.closeSync(fd)),
  sync: (fd) => callRuntimeSync("fsync", () => fs.fsyncSync(fd)),
  chown: (_fd, path, uid, gid) =>
    callRuntimeSync("lchown", () => fs.lchownSync(fsPath(path), uid, gid)),
  chmod: (_fd, path, mode) => callRuntimeSync("chmod", () => fs.chmodSync(fsPath(path), mode)),
  setTimes: (_fd, path, { accessed, modified }) =>
    callRuntimeSync("utimes", () => fs.utimesSync(fsPath(path), accessed, modified)),
  rename: (from, to) => callRuntimeSync("rename", () => fs.renameSync(fsPath(from), fsPath(to))),
  unlink: (path) => callRuntimeSync("unlink", () => fs.unlinkSync(fsPath(path))),
};
