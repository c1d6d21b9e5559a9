/** The calls that show which pages are cached. */
import { check, isError } from "../errno.ts";
import { C, int64, orErrno } from "../ffi/libc.ts";
import { get64, set64, struct } from "../ffi/struct.ts";
import { withMapping } from "./mapping.ts";

/** `struct cachestat`, in pages. */
export interface CacheStat {
  readonly cached: number;
  readonly dirty: number;
  readonly writeback: number;
  readonly evicted: number;
  readonly recentlyEvicted: number;
}

const SYS_CACHESTAT = 451;
const PR_GET_SECCOMP = 21;

let knownPageSize: number | undefined;

/** Returns the size of a page, in bytes. */
export function pageSize(): number {
  knownPageSize ??= Number(C.getpagesize());
  return knownPageSize;
}

const range = struct(16);
const counts = struct(40);

function callCachestat(fd: number): number {
  return orErrno(C.cachestat(int64(SYS_CACHESTAT), int64(fd), range.bytes, counts.bytes, int64(0)));
}

let isCachestatAvailable: boolean | undefined;

/** False if the kernel is too old, or if a seccomp filter refuses the call for every file. */
export function hasCachestat(): boolean {
  isCachestatAvailable ??= isError(callCachestat(-1), "EBADF");
  return isCachestatAvailable;
}

/** Returns null if we may not ask about the file. A length of 0 runs to the end of the file. */
export function cachestat(fd: number, offset: number, length: number): CacheStat | null {
  set64(range.words, 0, offset);
  set64(range.words, 2, length);
  const result = callCachestat(fd);
  if (result < 0 && isError(result, "EPERM", "EACCES", "EOPNOTSUPP")) return null;
  check(result, "cachestat");
  const { words } = counts;
  return {
    cached: get64(words, 0),
    dirty: get64(words, 2),
    writeback: get64(words, 4),
    evicted: get64(words, 6),
    recentlyEvicted: get64(words, 8),
  };
}

let isFiltered: boolean | undefined;

/** Whether a seccomp filter is on. systemd's usual filter kills a process that calls mincore. */
export function hasSeccompFilter(): boolean {
  isFiltered ??= C.prctl(PR_GET_SECCOMP, int64(0), int64(0), int64(0), int64(0)) !== 0;
  return isFiltered;
}

/** Returns a byte for each page, with bit 0 set if it is cached, or null if mincore is refused. */
export function mincore(fd: number, offset: number, length: number): Uint8Array | null {
  const pages = new Uint8Array(Math.ceil(length / pageSize()));
  const call = (address: number): number =>
    orErrno(C.mincore(int64(address), int64(length), pages));
  const result = withMapping(fd, offset, length, call);
  // ENOMEM is how hugetlbfs refuses a small mapping.
  if (isError(result, "EACCES", "EPERM", "ENODEV", "EINVAL", "EOVERFLOW", "ENOSYS", "ENOMEM")) {
    return null;
  }
  check(result, "mincore");
  return pages;
}
