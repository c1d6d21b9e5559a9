/** Reading, writing and syncing. Except where noted, each gives its result or the negated errno. */
import { Buffer } from "node:buffer";
import { check } from "./errno.ts";
import { callNow, linux } from "./libc.ts";
import { call, type Task, waitingCall } from "./task.ts";

const POLL = { read: 1, write: 4 };
const RWF_DONTCACHE = 0x80;
const SYNC_FILE_RANGE = { start: 2, finish: 1 | 2 | 4 };

/** Reads at an offset. */
export function pread(fd: number, into: Uint8Array, size: number, offset: number): Task<number> {
  return call("pread", fd, into, size, offset);
}

/**
 * Reads at an offset, and has the kernel drop the pages that the read brought in. `into` must be
 * shared memory, as that never moves.
 */
export function preadDontCache(fd: number, into: Uint8Array, offset: number): Task<number> {
  // memset returns its first argument: a way to an address that needs nothing from the runtime.
  const iovec = Buffer.alloc(16);
  iovec.writeBigUInt64LE(BigInt(callNow("memset", into, 0, 0)), 0);
  iovec.writeBigUInt64LE(BigInt(into.length), 8);
  return call("preadv2", linux().preadv2, fd, iovec, 1, offset, 0, RWF_DONTCACHE);
}

/** Reads or writes at the descriptor's position. */
export function transfer(
  direction: "read" | "write",
  fd: number,
  bytes: Uint8Array,
  mayWait: boolean,
): Task<number> {
  return (mayWait ? waitingCall : call)(direction, fd, bytes, bytes.length);
}

/** Waits for a descriptor to be ready, for a moment only, so that the caller can give up. */
export function* isReady(direction: "read" | "write", fd: number): Task<boolean> {
  const pollfd = Buffer.alloc(8);
  pollfd.writeInt32LE(fd, 0);
  pollfd.writeInt16LE(POLL[direction], 4);
  return (yield* waitingCall("poll", pollfd, 1, 50)) > 0;
}

/** Starts writing a range's dirty pages, or finishes doing so. Neither makes them durable. */
export function syncRange(
  fd: number,
  offset: number,
  length: number,
  phase: "start" | "finish",
): Task<number> {
  return call("sync_file_range", fd, offset, length, SYNC_FILE_RANGE[phase]);
}

/** Makes a file's data durable, or all of it. */
export function sync(name: "fdatasync" | "fsync", fd: number): Task<number> {
  return call(name, fd);
}

/** Sets a file's size, or throws. */
export function* truncate(fd: number, size: number): Task<void> {
  check(yield* call("ftruncate", fd, size), "ftruncate");
}
