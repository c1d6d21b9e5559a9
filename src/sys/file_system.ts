/**
 * The calls that make and replace a file, from libc or else from `node:fs`, so that the rules for a
 * destination are written once. Each throws a `SystemFailure` if it fails.
 */
import fs from "node:fs";
import { check, fromRuntime, hasCode, isError, SystemFailure } from "./errno.ts";
import { readLink, rename, unlink } from "./directory.ts";
import { C, outcome } from "./libc.ts";
import { close, tryOpen } from "./open.ts";
import { decodePath, fsPath } from "./path_bytes.ts";
import { kindOf, type Stat, statFd, tryStat } from "./stat.ts";

/** One source of those calls. */
export interface Files {
  /** Undefined if there is no such file. */
  statPath(path: string, follow: boolean): Stat | undefined;
  statFd(fd: number): Stat;
  readLink(path: string): string;
  /** It never waits. */
  open(path: string, flags: number, mode: number): number;
  close(fd: number): void;
  chown(fd: number, path: string, uid: number, gid: number): void;
  chmod(fd: number, path: string, mode: number): void;
  setTimes(fd: number, path: string, like: Stat): void;
  rename(from: string, to: string, keepsOld: boolean): void;
  unlink(path: string): void;
}

/** libc's. */
export const LIBC_FILES: Files = {
  statPath(path, follow) {
    const stat = tryStat(path, follow);
    if (typeof stat !== "number") return stat;
    if (!isError(stat, "ENOENT")) throw new SystemFailure(-stat, "stat");
  },
  statFd,
  readLink,
  open: (path, flags, mode) => check(tryOpen(path, flags, mode), "open"),
  close: (fd) => check(close(fd), "close"),
  chown: (fd, _path, uid, gid) => check(outcome(C.fchown(fd, uid, gid)), "fchown"),
  chmod: (fd, _path, mode) => check(outcome(C.fchmod(fd, mode)), "fchmod"),
  setTimes(fd, _path, { accessed, accessedNs, modified, modifiedNs }) {
    const times = BigInt64Array.from([accessed, accessedNs, modified, modifiedNs], BigInt);
    check(outcome(C.futimens(fd, new Uint8Array(times.buffer))), "futimens");
  },
  rename,
  unlink,
};

type RuntimeStat =
  & { dev: number; ino: number | null; mode: number | null; size: number }
  & Partial<Pick<fs.Stats, "uid" | "gid" | "atimeMs" | "mtimeMs">>;

/** Our form of a runtime's `stat`. */
export function fromRuntimeStat(stat: RuntimeStat): Stat {
  const { dev: device, size, uid = -1, gid = -1, atimeMs = 0, mtimeMs = 0 } = stat;
  const mode = stat.mode ?? 0;
  const inode = stat.ino ?? 0;
  const identity = { device, inodeHigh: Math.floor(inode / 2 ** 32), inodeLow: inode % 2 ** 32 };
  // Here the seconds have a fraction.
  const times = { accessed: atimeMs / 1e3, accessedNs: 0, modified: mtimeMs / 1e3, modifiedNs: 0 };
  return { ...identity, ...times, kind: kindOf(mode), mode, uid, gid, size, mount: 0, born: 0 };
}

function ours<T>(syscall: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw fromRuntime(error, syscall);
  }
}

/** The runtime's. Owner and mode are set by path, as `node --permission` refuses a descriptor. */
export const RUNTIME_FILES: Files = {
  statPath(path, follow) {
    try {
      return fromRuntimeStat(
        ours("stat", () => (follow ? fs.statSync : fs.lstatSync)(fsPath(path))),
      );
    } catch (error) {
      if (!hasCode(error, "ENOENT")) throw error;
    }
  },
  statFd: (fd) => fromRuntimeStat(ours("fstat", () => fs.fstatSync(fd))),
  readLink: (path) => decodePath(ours("readlink", () => fs.readlinkSync(fsPath(path), "buffer"))),
  open: (path, flags, mode) =>
    ours("open", () => fs.openSync(fsPath(path), flags | fs.constants.O_NONBLOCK, mode)),
  close: (fd) => ours("close", () => fs.closeSync(fd)),
  chown: (_fd, path, uid, gid) => ours("lchown", () => fs.lchownSync(fsPath(path), uid, gid)),
  chmod: (_fd, path, mode) => ours("chmod", () => fs.chmodSync(fsPath(path), mode)),
  setTimes: (_fd, path, { accessed, modified }) =>
    ours("utimes", () => fs.utimesSync(fsPath(path), accessed, modified)),
  rename: (from, to) => ours("rename", () => fs.renameSync(fsPath(from), fsPath(to))),
  unlink: (path) => ours("unlink", () => fs.unlinkSync(fsPath(path))),
};
