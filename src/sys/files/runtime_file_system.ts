/** The calls of `file_system.ts` through `node:fs`, for where libc cannot be used. */

import fs from "node:fs";
import { callRuntimeSync, hasCode, ignoreErrors, SystemError } from "../errno.ts";
import { kindOf } from "./file_kind.ts";
import type { FileSystem } from "./file_system.ts";
import { decodePath, fsPath } from "./path_bytes.ts";
import type { FileTimes, Stat } from "./stat.ts";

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

/** Gives a file a second name, or throws if that is taken. Returns false where links cannot be made. */
function tryLink(from: string, to: string): boolean {
  const isTaken = (): boolean => RUNTIME_FILE_SYSTEM.statPath(to, false) !== undefined;
  try {
    fs.linkSync(fsPath(from), fsPath(to));
    return true;
  } catch (error) {
    if (Object(error).code === "EEXIST" || isTaken()) throw new SystemError("EEXIST", "rename");
    return false;
  }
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
  isReadOnly(path) {
    try {
      fs.accessSync(fsPath(path), fs.constants.W_OK);
      return false;
    } catch (error) {
      return Object(error).code === "EACCES";
    }
  },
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
  rename(from, to, noReplace) {
    if (noReplace && tryLink(from, to)) return RUNTIME_FILE_SYSTEM.unlink(from);
    callRuntimeSync("rename", () => fs.renameSync(fsPath(from), fsPath(to)));
  },
  unlink: (path) => callRuntimeSync("unlink", () => fs.unlinkSync(fsPath(path))),
};
