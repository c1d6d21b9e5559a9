/** What kind of file something is, how large, and on what. The structs are little-endian. */
import { Buffer } from "node:buffer";
import { check, SystemFailure } from "./errno.ts";
import { linux } from "./libc.ts";
import { atPath } from "./open.ts";
import { call, type Task } from "./task.ts";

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

/** The part of `struct statx` in use. */
export interface Stat {
  readonly kind: Kind;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** 0 for a block device. */
  readonly size: number;
  /** As `st_dev`. */
  readonly device: number;
  /** The inode number is in halves, as it may not fit a double. */
  readonly inodeHigh: number;
  readonly inodeLow: number;
  readonly mount: number;
  /** The device that a device node stands for. */
  readonly target: number;
}

/**
 * Where a file's pages are. On `"stacked"` storage they may belong to another file underneath,
 * and on `"remote"` storage only a real sync gets them written.
 */
export type Storage = "disk" | "memory" | "stacked" | "remote";

const STORAGE: Readonly<Record<number, Storage>> = {
  0x01021994: "memory", // tmpfs
  0x858458f6: "memory", // ramfs
  0x958458f6: "memory", // hugetlbfs
  0x794c7630: "stacked", // overlayfs
  0x65735546: "stacked", // FUSE, which can pass through to another file
  0x6969: "remote", // NFS
};

/** The size of `struct statx`, in 32-bit words. */
const STATX_WORDS = 64;
/** `STATX_BASIC_STATS | STATX_MNT_ID` */
export const STATX_MASK = 0x17ff;
/** Describe a link, not its target. */
export const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_EMPTY_PATH = 0x1000;
const BLKGETSIZE64 = 0x80081272;

/** The kind in a `st_mode`. */
export function kindOf(mode: number): Kind {
  return KINDS[mode >> 12 as keyof typeof KINDS] ?? "special file";
}

/** Whether files of this kind have pages in the cache. */
export function hasPages(kind: Kind): boolean {
  return kind === "file" || kind === "block device";
}

/** Throws an error that says what the file is, unless it has pages. */
export function requirePages(kind: Kind): void {
  if (hasPages(kind)) return;
  const code = kind === "directory" ? "EISDIR" : kind === "pipe" ? "ESPIPE" : "ENODEV";
  throw new SystemFailure(code, "stat", `it is a ${kind === "pipe" ? "pipe or FIFO" : kind}`);
}

/** Reads a 64-bit field. */
export function uint64At(struct: Buffer, offset: number): number {
  return struct.readUInt32LE(offset) + struct.readUInt32LE(offset + 4) * 2 ** 32;
}

/** A device's number, as `Stat` holds it. */
export function makedev(major: number, minor: number): number {
  return (minor >>> 8) * 2 ** 20 + major * 256 + (minor & 0xff);
}

/** Reads the `struct statx` that starts at word `at`. */
export function parseStat(words: Uint32Array, at: number): Stat {
  const mode = words[at + 7]! & 0xffff;
  return {
    kind: kindOf(mode),
    mode,
    uid: words[at + 5]!,
    gid: words[at + 6]!,
    inodeLow: words[at + 8]!,
    inodeHigh: words[at + 9]!,
    size: words[at + 10]! + words[at + 11]! * 2 ** 32,
    target: makedev(words[at + 32]!, words[at + 33]!),
    device: makedev(words[at + 34]!, words[at + 35]!),
    mount: words[at + 36]! + words[at + 37]! * 2 ** 32,
  };
}

function statx(folder: number, name: Uint8Array, flags: number, out: Uint32Array): Task<number> {
  return call("statx", linux().statx, folder, name, flags, STATX_MASK, new Uint8Array(out.buffer));
}

/** Describes an open file. */
export function* statFd(fd: number): Task<Stat> {
  const words = new Uint32Array(STATX_WORDS);
  check(yield* statx(fd, new Uint8Array(1), AT_EMPTY_PATH, words), "statx");
  return parseStat(words, 0);
}

/** Describes a path. */
export function* statPath(path: string, follow: boolean): Task<Stat> {
  const words = new Uint32Array(STATX_WORDS);
  const flags = follow ? 0 : AT_SYMLINK_NOFOLLOW;
  check(yield* atPath(path, (folder, name) => statx(folder, name, flags, words)), "statx");
  return parseStat(words, 0);
}

/** A string that is equal for two names of the same data, and only for those. */
export function identityOf(stat: Stat): string {
  if (stat.kind === "block device") return `${stat.target}`;
  return `${stat.device}:${stat.inodeHigh}:${stat.inodeLow}`;
}

/** The storage of an open regular file. */
export function* storageOf(fd: number): Task<Storage> {
  const struct = Buffer.alloc(120);
  check(yield* call("fstatfs", fd, struct), "fstatfs");
  return STORAGE[struct.readUInt32LE(0)] ?? "disk";
}

/** The size of an open block device. */
export function* deviceSize(fd: number): Task<number> {
  const size = Buffer.alloc(8);
  check(yield* call("ioctl", fd, BLKGETSIZE64, size), "ioctl");
  return uint64At(size, 0);
}
