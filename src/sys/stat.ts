/** What kind of file something is, how large, and on what. */
import { check, isError, SystemFailure } from "./errno.ts";
import { C, get64, int64, linux, outcome, struct } from "./libc.ts";
import { AT_FDCWD, atPath } from "./open.ts";
import { cPath } from "./path_bytes.ts";

const KINDS = {
  0o01: "pipe",
  0o02: "character device",
  0o04: "directory",
  0o06: "block device",
  0o10: "file",
  0o12: "symbolic link",
  0o14: "socket",
} as const;

/** A type of file, in words. */
export type Kind = (typeof KINDS)[keyof typeof KINDS] | "special file";

/** Equal for two names of the same data, and only for those. */
export interface Identity {
  /** As `st_dev`. For a block device it is -1, and the inode is the device's own number. */
  readonly device: number;
  /** The inode number is in halves, as it may not fit a double. */
  readonly inodeHigh: number;
  readonly inodeLow: number;
}

/** The part of `struct statx` in use. */
export interface Stat extends Identity {
  readonly kind: Kind;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** 0 for a block device. */
  readonly size: number;
  /** 0 where the kernel does not name mounts. */
  readonly mount: number;
  /** When it was last read and last written, in seconds, with the nanoseconds apart. */
  readonly accessed: number;
  readonly accessedNs: number;
  readonly modified: number;
  readonly modifiedNs: number;
  /** Tells a new file from an old one whose inode number it has. 0 where that is not known. */
  readonly born: number;
}

/** The file systems whose pages do not behave as those of a local disk do. */
export type Storage = "disk" | "memory" | "overlay" | "fuse" | "nfs" | "zfs";

const STORAGE: Readonly<Record<number, Storage>> = {
  0x01021994: "memory", // tmpfs
  0x858458f6: "memory", // ramfs
  0x958458f6: "memory", // hugetlbfs
  0x794c7630: "overlay",
  0x65735546: "fuse",
  0x6969: "nfs",
  0x2fc12fc1: "zfs",
};

/** `STATX_BASIC_STATS | STATX_BTIME | STATX_MNT_ID` */
const STATX_MASK = 0x1fff;
const AT = { noFollow: 0x100, noAutomount: 0x800, emptyPath: 0x1000 };
const BLKGETSIZE64 = 0x80081272;
const NO_NAME = new Uint8Array(1);

const { words, bytes } = struct(256);

/** The kind in a `st_mode`. */
export function kindOf(mode: number): Kind {
  return KINDS[mode >> 12 as keyof typeof KINDS] ?? "special file";
}

/** Whether files of this kind have pages in the cache. */
export function hasPages(kind: Kind): boolean {
  return kind === "file" || kind === "block device";
}

/** The failure for a file that has none, which says what it is. */
export function lacksPages(kind: Kind): SystemFailure {
  const code = kind === "directory" ? "EISDIR" : kind === "pipe" ? "ESPIPE" : "ENODEV";
  return new SystemFailure(code, "stat", `it is a ${kind === "pipe" ? "pipe or FIFO" : kind}`);
}

/** Throws that, unless the file has pages. */
export function requirePages(kind: Kind): void {
  if (!hasPages(kind)) throw lacksPages(kind);
}

/** A file's identity as a key for a map. */
export function keyOf({ device, inodeHigh, inodeLow }: Identity): string {
  return `${device}:${inodeHigh}:${inodeLow}`;
}

/** Whether two files are one. */
export function isSame(a: Identity, b: Identity): boolean {
  return a.device === b.device && a.inodeLow === b.inodeLow && a.inodeHigh === b.inodeHigh;
}

function makedev(major: number, minor: number): number {
  return (minor >>> 8) * 2 ** 20 + major * 256 + (minor & 0xff);
}

/** Where `struct statx` has its fields, in words. */
const STATX = { mode: 7, uid: 5, inode: 8, size: 10, accessed: 16, modified: 28 };

/** Where `struct stat` has them, once it stands in for statx: old seccomp profiles refuse that. */
let older: typeof STATX | undefined;

function statCall(folder: number, name: Uint8Array, flags: number): number {
  const { statx, newfstatat, stat } = linux();
  const at = int64(folder);
  const how = int64(flags | AT.noAutomount);
  if (older) return outcome(C.newfstatat(int64(newfstatat), at, name, bytes, how));
  const result = outcome(C.statx(int64(statx), at, name, how, int64(STATX_MASK), bytes));
  if (result === 0 || !isError(result, "ENOSYS", "EPERM")) return result;
  // A file system may give EPERM too, but not for a bad descriptor.
  const probe = outcome(C.statx(int64(statx), int64(-1), NO_NAME, how, int64(0), bytes));
  if (probe !== result) return result;
  older = { ...stat, inode: 2, size: 12, accessed: 18, modified: 22 };
  return statCall(folder, name, flags);
}

/** `st_rdev`, of the file that was last looked at. */
function deviceNumber(): number {
  return older ? words[linux().stat.rdev]! : makedev(words[32]!, words[33]!);
}

function parse(): Stat {
  const at = older ?? STATX;
  const mode = words[at.mode]! & 0xffff;
  const kind = kindOf(mode);
  const isDevice = kind === "block device";
  const own = older ? words[0]! : makedev(words[34]!, words[35]!);
  return {
    kind,
    mode,
    uid: words[at.uid]!,
    gid: words[at.uid + 1]!,
    size: get64(words, at.size),
    device: isDevice ? -1 : own,
    inodeLow: isDevice ? deviceNumber() : words[at.inode]!,
    inodeHigh: isDevice ? 0 : words[at.inode + 1]!,
    mount: older ? 0 : get64(words, 36),
    born: older ? 0 : words[22]!, // The nanoseconds of its birth time.
    accessed: get64(words, at.accessed),
    accessedNs: words[at.accessed + 2]!,
    modified: get64(words, at.modified),
    modifiedNs: words[at.modified + 2]!,
  };
}

/** Describes an open file. */
export function statFd(fd: number): Stat {
  check(statCall(fd, NO_NAME, AT.emptyPath), "statx");
  return parse();
}

/** Whether an open file is the null device, whatever its name. */
export function isNullDevice(fd: number): boolean {
  return statFd(fd).kind === "character device" && deviceNumber() === makedev(1, 3);
}

/** Describes a path, from an open `folder` if one is given. A failure is the negated errno. */
export function tryStat(path: string, follow: boolean, folder = AT_FDCWD): Stat | number {
  const flags = follow ? 0 : AT.noFollow;
  return atPath(folder, cPath(path), statCall, flags) || parse();
}

/** The same, but it throws. */
export function statPath(path: string, follow: boolean, syscall = "stat"): Stat {
  const stat = tryStat(path, follow);
  if (typeof stat === "number") throw new SystemFailure(-stat, syscall);
  return stat;
}

/** The storage of an open regular file. */
export function storageOf(fd: number): Storage {
  check(outcome(C.fstatfs(fd, bytes)), "fstatfs");
  return STORAGE[words[0]!] ?? "disk";
}

/** The storage of a path, if that can be had without opening it. */
export function storageAt(path: string): Storage | undefined {
  return C.statfs(cPath(path), bytes) === 0 ? STORAGE[words[0]!] ?? "disk" : undefined;
}

/** The size of an open block device. */
export function deviceSize(fd: number): number {
  check(outcome(C.ioctl(fd, int64(BLKGETSIZE64), bytes)), "ioctl");
  return get64(words, 0);
}

/** The user that this process acts as, in the form of a file's `uid`. */
export function effectiveUser(): number {
  return Number(C.geteuid()) >>> 0;
}
