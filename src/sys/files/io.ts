/** Reading, writing and syncing. Each call returns its result or the negated errno. */
import { C, int64, linux, orErrno } from "../ffi/libc.ts";
import { addressOf, set64, struct } from "../ffi/struct.ts";

const POLL_EVENTS = { read: 1, write: 4 };
/** The flags of a single read or write. */
export const RWF = {
  /** Give EAGAIN or a short count, rather than wait for a pipe or a device. */
  nowait: 0x8,
  /** Write at the end, as with `O_APPEND`. */
  append: 0x10,
  /** Have the kernel drop the pages that this call brings in. */
  dontcache: 0x80,
} as const;
/** `SYNC_FILE_RANGE_WRITE` alone, or with `WAIT_BEFORE` and `WAIT_AFTER`. */
const SYNC_FILE_RANGE_FLAGS = { start: 2, wait: 1 | 2 | 4 };
const FICLONE = 0x40049409;

/** Reads at an offset, or if that is null at the descriptor's position. */
export function read(fd: number, into: Uint8Array, offset: number | null): number {
  const size = int64(into.length);
  return orErrno(offset === null ? C.read(fd, into, size) : C.pread(fd, into, size, int64(offset)));
}

/** Writes at an offset, or if that is null at the descriptor's position. */
export function write(fd: number, bytes: Uint8Array, offset: number | null): number {
  const size = int64(bytes.length);
  return orErrno(
    offset === null ? C.write(fd, bytes, size) : C.pwrite(fd, bytes, size, int64(offset)),
  );
}

const iovec = struct(16);

/** Reads or writes with some of those flags. An offset of -1 is the descriptor's position. */
export function transferWithFlags(
  call: "preadv2" | "pwritev2",
  flags: number,
  fd: number,
  bytes: Uint8Array,
  offset: number,
): number {
  set64(iovec.words, 0, addressOf(bytes));
  set64(iovec.words, 2, bytes.length);
  const number = int64(linux()[call]);
  const at = int64(offset);
  return orErrno(C.vectored(number, int64(fd), iovec.bytes, int64(1), at, int64(0), int64(flags)));
}

const pollfd = struct(8);

/** Whether a descriptor is ready, or becomes ready within `timeoutMs`. */
export function isReady(direction: "read" | "write", fd: number, timeoutMs: number): boolean {
  pollfd.words.set([fd, POLL_EVENTS[direction]]);
  return orErrno(C.poll(pollfd.bytes, int64(1), timeoutMs)) > 0;
}

/** Starts writing a range's dirty pages, and may wait for that. It does not make them durable. */
export function syncFileRange(
  fd: number,
  offset: number,
  length: number,
  mode: keyof typeof SYNC_FILE_RANGE_FLAGS,
): number {
  return orErrno(C.sync_file_range(fd, int64(offset), int64(length), SYNC_FILE_RANGE_FLAGS[mode]));
}

/** Makes a file durable. */
export function fsync(fd: number): number {
  return orErrno(C.fsync(fd));
}

/** Makes a file's data durable. */
export function fdatasync(fd: number): number {
  return orErrno(C.fdatasync(fd));
}

/** Sets a file's size. */
export function truncate(fd: number, size: number): number {
  return orErrno(C.ftruncate(fd, int64(size)));
}

/** Makes a file share all of another file's extents. */
export function cloneExtents(from: number, to: number): number {
  return orErrno(C.ioctlValue(to, int64(FICLONE), int64(from)));
}
