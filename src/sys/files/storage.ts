/** What holds a file's data: the type of its file system, or the size of a block device. */
import { check, ignoreErrors } from "../errno.ts";
import { C, int64, orErrno } from "../ffi/libc.ts";
import { get64, struct } from "../ffi/struct.ts";
import { readProcFile } from "../process/proc_file.ts";
import { readDirectory } from "./directory.ts";
import { mountTypeOf } from "./mounts.ts";
import { cPath } from "./path_bytes.ts";
import type { Stat } from "./stat.ts";

/** `"disk"` is any file system whose pages behave in the usual way. The others are special. */
export type Storage = "disk" | "memory" | "overlay" | "fuse" | "nfs" | "zfs";

/** By the `f_type` of `struct statfs`. */
const STORAGE: Readonly<Record<number, Storage>> = {
  0x01021994: "memory", // tmpfs
  0x858458f6: "memory", // ramfs
  0x958458f6: "memory", // hugetlbfs
  0x794c7630: "overlay",
  0x65735546: "fuse",
  0x6969: "nfs",
  0x2fc12fc1: "zfs",
};

/** By the name that `mountinfo` gives the type. */
const STORAGE_BY_TYPE: Readonly<Record<string, Storage>> = {
  tmpfs: "memory",
  ramfs: "memory",
  hugetlbfs: "memory",
  overlay: "overlay",
  fuse: "fuse",
  fuseblk: "fuse",
  virtiofs: "fuse",
  nfs: "nfs",
  nfs4: "nfs",
  zfs: "zfs",
};

const CGROUP_SUPER_MAGIC = 0x27e0eb;
const CGROUP2_SUPER_MAGIC = 0x63677270;
const BLKGETSIZE64 = 0x80081272;

const { words, bytes } = struct(256);

/** Returns the storage of an open regular file. */
export function storageOf(fd: number): Storage {
  check(orErrno(C.fstatfs(fd, bytes)), "fstatfs");
  return STORAGE[words[0]!] ?? "disk";
}

/** Returns the storage of a file without asking its file system, if its mount is known. */
export function knownStorageOf(stat: Stat): Storage | undefined {
  const type = mountTypeOf(stat);
  return type === undefined ? undefined : STORAGE_BY_TYPE[type] ?? "disk";
}

/** Returns the storage of a path, if that can be had without opening it. */
export function storageAt(path: string): Storage | undefined {
  if (C.statfs(cPath(path), bytes) !== 0) return undefined;
  return STORAGE[words[0]!] ?? "disk";
}

/** Whether a path is in a cgroup file system, of either version. */
export function isInCgroupFileSystem(path: string): boolean {
  check(orErrno(C.statfs(cPath(path), bytes)), "statfs");
  return words[0] === CGROUP_SUPER_MAGIC || words[0] === CGROUP2_SUPER_MAGIC;
}

/** Returns the size of an open block device, which `stat` does not give. */
export function blockDeviceSize(fd: number): number {
  check(orErrno(C.ioctl(fd, int64(BLKGETSIZE64), bytes)), "ioctl");
  return get64(words, 0);
}

/** For a large read, the kernel widens the window up to the largest request that the device takes. */
function readaheadBytesAt(queue: string): number {
  const settings = ["read_ahead_kb", "max_sectors_kb"];
  return Math.max(...settings.map((name) => Number(readProcFile(`${queue}/${name}`)))) * 1024;
}

/** It is taken where `/sys` shows no device. */
const USUAL_READAHEAD_BYTES = 8 * 2 ** 20;

let largestReadaheadBytes: number | undefined;

/** overlayfs and btrfs do not show which device they are on, so they are taken to be on any. */
function largestReadahead(): number {
  const queues = (ignoreErrors(() => readDirectory("/sys/block")) ?? [])
    .filter((name) => Number(readProcFile(`/sys/block/${name}/size`)) > 0)
    .map((name) => `/sys/block/${name}/queue`);
  return Math.max(USUAL_READAHEAD_BYTES, ...queues.map(readaheadBytesAt));
}

/** Returns the largest window of readahead that a file on some device can have. */
export function readaheadBytesOf(device: number): number {
  const name = `${device >> 8 & 0xfff}:${device & 0xff | device >>> 20 << 8}`;
  // A partition has the settings of its disk.
  const bytes = readaheadBytesAt(`/sys/dev/block/${name}/queue`) ||
    readaheadBytesAt(`/sys/dev/block/${name}/../queue`) ||
    Number(readProcFile(`/sys/class/bdi/${name}/read_ahead_kb`)) * 1024;
  if (bytes > 0) return bytes;
  largestReadaheadBytes ??= largestReadahead();
  return largestReadaheadBytes;
}
