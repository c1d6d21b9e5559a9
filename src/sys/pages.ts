/** The calls that see and load pages of the cache. */
import { Buffer } from "node:buffer";
import { check, isError } from "./errno.ts";
import { callNow } from "./libc.ts";
import { uint64At } from "./stat.ts";
import { all, call, type Task } from "./task.ts";

/** `struct cachestat`, in pages. */
export interface CacheStat {
  readonly cached: number;
  readonly dirty: number;
  readonly writeback: number;
  readonly evicted: number;
  readonly recentlyEvicted: number;
}

const SYS_CACHESTAT = 451;
const PROT_READ = 1;
const MAP_SHARED = 1;
const MADVICE = { random: 1, sequential: 2, populateRead: 22 };

let page: number | undefined;

/** In bytes. */
export function pageSize(): number {
  return page ??= callNow("getpagesize");
}

/** Null if the kernel is too old, a filter refuses, or the file is not ours to ask about. */
export function* cachestat(fd: number, offset: number, length: number): Task<CacheStat | null> {
  const range = Buffer.allocUnsafe(16);
  range.writeBigUInt64LE(BigInt(offset), 0);
  range.writeBigUInt64LE(BigInt(length), 8);
  const out = Buffer.allocUnsafe(40);
  const result = yield* call("cachestat", SYS_CACHESTAT, fd, range, out, 0);
  if (isError(result, "ENOSYS", "EPERM", "EACCES", "EOPNOTSUPP")) return null;
  check(result, "cachestat");
  return {
    cached: uint64At(out, 0),
    dirty: uint64At(out, 8),
    writeback: uint64At(out, 16),
    evicted: uint64At(out, 24),
    recentlyEvicted: uint64At(out, 32),
  };
}

/**
 * Maps a page-aligned region, makes calls on it and unmaps it. Gives the last call's result, or
 * mmap's error. The memory is never touched from here, so a shrinking file cannot raise SIGBUS.
 */
function* onMapping(
  fd: number,
  offset: number,
  length: number,
  calls: (address: number) => Task<number>[],
): Task<number> {
  const address = yield* call("mmap", 0, length, PROT_READ, MAP_SHARED, fd, offset);
  if (address < 0) return address;
  const results = yield* all([...calls(address), call("munmap", address, length)]);
  return results.at(-2)!;
}

/** A byte for each page, with bit 0 set if it is cached. Null if the file cannot be mapped. */
export function* mincore(fd: number, offset: number, length: number): Task<Uint8Array | null> {
  const pages = new Uint8Array(Math.ceil(length / pageSize()));
  const result = yield* onMapping(fd, offset, length, (at) => [call("mincore", at, length, pages)]);
  if (isError(result, "EACCES", "EPERM", "ENODEV", "EINVAL", "EOVERFLOW", "ENOSYS")) return null;
  check(result, "mincore");
  return pages;
}

/**
 * Waits until a region is in the cache, reading what is missing: with readahead beyond it if
 * `"sequential"`, and with none if `"random"`. False if that failed, which tells little of why.
 */
export function* populate(
  fd: number,
  offset: number,
  length: number,
  access: "sequential" | "random",
): Task<boolean> {
  const result = yield* onMapping(fd, offset, length, (address) => [
    call("madvise", address, length, MADVICE[access]),
    call("madvise", address, length, MADVICE.populateRead),
  ]);
  return result === 0;
}
