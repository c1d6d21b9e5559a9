/** Reading, writing and syncing. Each gives its result or the negated errno. */
import { addressOf, C, int64, linux, outcome, set64, struct } from "./libc.ts";

const POLL = { read: 1, write: 4 };
const RWF = { nowait: 0x8, dontcache: 0x80 };
const SYNC_FILE_RANGE = { start: 2, finish: 1 | 2 | 4 };
const FICLONE = 0x40049409;
const FS_IOC_FIEMAP = 0xc020660b;
const FIEMAP_FLAG_SYNC = 1;

/** Reads at an offset, or if that is null at the descriptor's position. */
export function read(fd: number, into: Uint8Array, offset: number | null): number {
  const size = int64(into.length);
  return outcome(offset === null ? C.read(fd, into, size) : C.pread(fd, into, size, int64(offset)));
}

/** Writes at the descriptor's position. */
export function write(fd: number, bytes: Uint8Array): number {
  return outcome(C.write(fd, bytes, int64(bytes.length)));
}

const iovec = struct(16);

/**
 * Reads or writes with a flag: `"dontcache"` has the kernel drop the pages that the call brought
 * in, and `"nowait"` gives EAGAIN for a full pipe. An offset of -1 is the descriptor's position.
 */
export function withFlag(
  call: "preadv2" | "pwritev2",
  flag: keyof typeof RWF,
  fd: number,
  bytes: Uint8Array,
  offset: number,
): number {
  set64(iovec.words, 0, addressOf(bytes));
  set64(iovec.words, 2, bytes.length);
  const number = int64(linux()[call]);
  const at = int64(offset);
  const flags = int64(RWF[flag]);
  return outcome(C.vectored(number, int64(fd), iovec.bytes, int64(1), at, int64(0), flags));
}

const pollfd = struct(8);

/** Whether a descriptor is ready, or becomes so in some milliseconds. */
export function isReady(direction: "read" | "write", fd: number, milliseconds: number): boolean {
  pollfd.words.set([fd, POLL[direction]]);
  return outcome(C.poll(pollfd.bytes, int64(1), milliseconds)) > 0;
}

/** Starts writing a range's dirty pages, or finishes doing so. Neither makes them durable. */
export function syncRange(
  fd: number,
  offset: number,
  length: number,
  phase: "start" | "finish",
): number {
  return outcome(C.sync_file_range(fd, int64(offset), int64(length), SYNC_FILE_RANGE[phase]));
}

/** Makes a file's data durable, or all of it. */
export function sync(name: "fdatasync" | "fsync", fd: number): number {
  return outcome(C[name](fd));
}

/** Asks for none of a file's extents, but "after a sync", which writes its pages and waits. */
export function syncForExtents(fd: number): number {
  const { words, bytes } = struct(32);
  words.set([0, 0, 1, 0, FIEMAP_FLAG_SYNC]); // struct fiemap { u64 start, length; u32 flags; ... }
  return outcome(C.ioctl(fd, int64(FS_IOC_FIEMAP), bytes));
}

/** Sets a file's size. */
export function truncate(fd: number, size: number): number {
  return outcome(C.ftruncate(fd, int64(size)));
}

/** Makes a file share all of another's extents. */
export function clone(from: number, to: number): number {
  return outcome(C.ioctlValue(to, int64(FICLONE), int64(from)));
}
