/**
 * `statx`, and `fstatat` where that is refused.
 *
 * A file's times are asked for apart from the rest. To give current times, NFS first writes the
 * file's dirty pages to the server, even those of another process.
 */
import { check, isError, SystemError } from "../errno.ts";
import { C, int64, linux, orErrno } from "../ffi/libc.ts";
import { get64, struct } from "../ffi/struct.ts";
import { type Kind, kindOf } from "./file_kind.ts";
import { type Identity, isSameFile, keyOf, makedev } from "./identity.ts";
import { AT_FDCWD, callAt, close, O_PATH, tryOpenCached } from "./open.ts";

/** What is known of a file, apart from its times. */
export interface Stat extends Identity {
  readonly kind: Kind;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** In bytes. It is 0 for a block device. */
  readonly size: number;
  /** The id of its mount, or 0 where the kernel does not give one. */
  readonly mount: number;
  /** When it was made, or 0 if that is not known. It tells a new file that reuses an inode number. */
  readonly birthMs: number;
}

/** When a file was last read and last written, in seconds, with the nanoseconds apart. */
export interface FileTimes {
  readonly accessed: number;
  readonly accessedNs: number;
  readonly modified: number;
  readonly modifiedNs: number;
}

/** Flags for {@linkcode tryStat}. */
export const STAT_FLAGS = {
  /** Describe a symbolic link itself. */
  noFollow: 0x100,
  /** Do not mount anything on an automount point. */
  noAutomount: 0x800,
  /** Take what the kernel has cached, without asking a file server. */
  dontSync: 0x4000,
} as const;

const AT_EMPTY_PATH = 0x1000;
/** `STATX_TYPE | MODE | UID | GID | INO | SIZE | BTIME | MNT_ID` */
const MASK_WITHOUT_TIMES = 0x1b1b;
/** `STATX_ATIME | STATX_MTIME | STATX_CTIME` */
const MASK_OF_TIMES = 0xe0;
const STATX_BTIME = 0x800;
const EMPTY_NAME = new Uint8Array(1);

/** Where the fields of `struct statx` are, in 32-bit words. */
const STATX_LAYOUT = {
  mode: 7,
  uid: 5,
  inode: 8,
  size: 10,
  accessed: 16,
  changed: 24,
  modified: 28,
};
const STATX_ONLY = { mask: 0, birth: 20, rdev: 32, dev: 34, mount: 36 };

/** Where they are in `struct stat`. It is set once statx has been refused, as old sandboxes do. */
let fallbackLayout: typeof STATX_LAYOUT | undefined;

/** The result of the last call. */
const { words, bytes } = struct(256);

function statx(directory: number, name: Uint8Array, flags: number, mask: number): number {
  const number = int64(linux().statx);
  return orErrno(C.statx(number, int64(directory), name, int64(flags), int64(mask), bytes));
}

function fstatat(directory: number, name: Uint8Array, flags: number): number {
  const number = int64(linux().newfstatat);
  const known = int64(flags & ~STAT_FLAGS.dontSync);
  return orErrno(C.newfstatat(number, int64(directory), name, bytes, known));
}

function callStat(directory: number, name: Uint8Array, flags: number, mask: number): number {
  if (fallbackLayout) return fstatat(directory, name, flags);
  const result = statx(directory, name, flags, mask);
  if (result === 0 || !isError(result, "ENOSYS", "EPERM")) return result;
  // A file system may give EPERM too, but only a filter gives it for a bad descriptor.
  if (statx(-1, EMPTY_NAME, flags, 0) !== result) return result;
  fallbackLayout = { ...linux().stat, inode: 2, size: 12, accessed: 18, modified: 22, changed: 26 };
  return fstatat(directory, name, flags);
}

function millisecondsAt(index: number): number {
  return get64(words, index) * 1e3 + words[index + 2]! / 1e6;
}

function deviceAt(index: number): number {
  return makedev(words[index]!, words[index + 1]!);
}

/** Returns `st_rdev`: the device that a device node stands for. */
function parseRdev(): number {
  return fallbackLayout ? words[linux().stat.rdev]! : deviceAt(STATX_ONLY.rdev);
}

function parseStat(): Stat {
  const layout = fallbackLayout ?? STATX_LAYOUT;
  const mode = words[layout.mode]! & 0xffff;
  const kind = kindOf(mode);
  const isBlockDevice = kind === "block device";
  const hasBirthTime = !fallbackLayout && (words[STATX_ONLY.mask]! & STATX_BTIME) !== 0;
  const device = fallbackLayout ? words[0]! : deviceAt(STATX_ONLY.dev);
  return {
    kind,
    mode,
    uid: words[layout.uid]!,
    gid: words[layout.uid + 1]!,
    size: get64(words, layout.size),
    device: isBlockDevice ? -1 : device,
    inodeLow: isBlockDevice ? parseRdev() : words[layout.inode]!,
    inodeHigh: isBlockDevice ? 0 : words[layout.inode + 1]!,
    mount: fallbackLayout ? 0 : get64(words, STATX_ONLY.mount),
    birthMs: hasBirthTime ? millisecondsAt(STATX_ONLY.birth) : 0,
  };
}

function parseTimes(): FileTimes {
  const { accessed, modified } = fallbackLayout ?? STATX_LAYOUT;
  return {
    accessed: get64(words, accessed),
    accessedNs: words[accessed + 2]!,
    modified: get64(words, modified),
    modifiedNs: words[modified + 2]!,
  };
}

/** Describes an open file. With `dontSync`, no file server is asked, and the size may be old. */
export function statFd(fd: number, dontSync = false): Stat {
  const flags = AT_EMPTY_PATH | (dontSync ? STAT_FLAGS.dontSync : 0);
  check(callStat(fd, EMPTY_NAME, flags, MASK_WITHOUT_TIMES), "statx");
  return parseStat();
}

/** Describes an open file without asking a file server. Returns undefined if the descriptor is closed. */
export function tryStatFd(fd: number): Stat | undefined {
  const result = callStat(fd, EMPTY_NAME, AT_EMPTY_PATH | STAT_FLAGS.dontSync, MASK_WITHOUT_TIMES);
  return result < 0 ? undefined : parseStat();
}

/** Whether a descriptor is open, and leads to this very file. */
export function isOpenAs(fd: number, identity: Identity): boolean {
  const stat = tryStatFd(fd);
  return stat !== undefined && isSameFile(stat, identity);
}

/** Describes a path, which may be relative to an open directory. A failure is the negated errno. */
export function tryStat(path: string, flags = 0, directory = AT_FDCWD): Stat | number {
  const result = callAt(directory, path, callStat, flags, MASK_WITHOUT_TIMES);
  return result < 0 ? result : parseStat();
}

/** Describes the file that a path leads to, or throws. */
export function statPath(path: string): Stat {
  const stat = tryStat(path);
  if (typeof stat === "number") throw new SystemError(-stat, "stat");
  return stat;
}

/** Returns the times of an open file, as the kernel has them cached. */
export function timesOfFd(fd: number): FileTimes {
  check(callStat(fd, EMPTY_NAME, AT_EMPTY_PATH | STAT_FLAGS.dontSync, MASK_OF_TIMES), "statx");
  return parseTimes();
}

/** Returns when an open file last changed. Unlike the time of writing, no program can set that back. */
export function changedMsOf(fd: number): number {
  check(callStat(fd, EMPTY_NAME, AT_EMPTY_PATH | STAT_FLAGS.dontSync, MASK_OF_TIMES), "statx");
  return millisecondsAt((fallbackLayout ?? STATX_LAYOUT).changed);
}

/** Returns a number that changes whenever a file does, even if its time is set back, or else 0. */
export function changeMarkOf(path: string, directory: number): number {
  const result = callAt(directory, path, callStat, STAT_FLAGS.dontSync, MASK_OF_TIMES);
  const { changed, modified } = fallbackLayout ?? STATX_LAYOUT;
  return result < 0 ? 0 : millisecondsAt(changed) + millisecondsAt(modified);
}

/** Whether an open file is the null device, whatever its name. */
export function isNullDevice(fd: number): boolean {
  return statFd(fd).kind === "character device" && parseRdev() === makedev(1, 3);
}

/**
 * Describes a path only if all its names are cached, and otherwise gives EAGAIN. With `O_PATH` nothing is
 * opened, so not even a FUSE or NFS server is asked. A failure is the negated errno.
 */
export function tryStatCached(path: string): Stat | number {
  const fd = tryOpenCached(path, O_PATH);
  if (fd < 0) return fd;
  const result = callStat(fd, EMPTY_NAME, AT_EMPTY_PATH | STAT_FLAGS.dontSync, MASK_WITHOUT_TIMES);
  close(fd);
  return result < 0 ? result : parseStat();
}

/** Returns a key that no other file has, not even a later one that gets the same inode number. */
export function lastingKeyOf(stat: Stat): string {
  return `${keyOf(stat)}:${stat.birthMs}`;
}
