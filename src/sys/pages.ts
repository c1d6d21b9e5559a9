/** The calls that see and load pages of the cache. */
import { check, isError } from "./errno.ts";
import { C, get64, int64, outcome, set64, struct } from "./libc.ts";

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
const PR_GET_SECCOMP = 21;

let page: number | undefined;

/** In bytes. */
export function pageSize(): number {
  return page ??= Number(C.getpagesize());
}

const [range, counts] = [struct(16), struct(40)];

function tryCachestat(fd: number): number {
  return outcome(C.cachestat(int64(SYS_CACHESTAT), int64(fd), range.bytes, counts.bytes, int64(0)));
}

let isThere: boolean | undefined;

/** False if the kernel is too old, or a filter refuses the call whatever the file. */
export function hasCachestat(): boolean {
  return isThere ??= isError(tryCachestat(-1), "EBADF");
}

/** Null if the file is not ours to ask about. To the kernel, a length of 0 is the whole file. */
export function cachestat(fd: number, offset: number, length: number): CacheStat | null {
  set64(range.words, 0, offset);
  set64(range.words, 2, length);
  const result = tryCachestat(fd);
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

/** Whether a seccomp filter is on. systemd's usual one kills a process that calls mincore. */
export function hasFilter(): boolean {
  return isFiltered ??= C.prctl(PR_GET_SECCOMP, int64(0), int64(0), int64(0), int64(0)) !== 0;
}

/**
 * Maps a page-aligned region, and gives its address or the negated errno. The memory is never
 * touched from here, so a shrinking file cannot raise SIGBUS.
 */
export function map(fd: number, offset: number, length: number): number {
  return outcome(C.mmap(int64(0), int64(length), PROT_READ, MAP_SHARED, fd, int64(offset)));
}

/** Ends a mapping. */
export function unmap(address: number, length: number): void {
  C.munmap(int64(address), int64(length));
}

/** Holds mapped pages in memory until they are unmapped. Gives 0 or the negated errno. */
export function mlock(address: number, length: number): number {
  return outcome(C.mlock(int64(address), int64(length)));
}

function onMapping(fd: number, offset: number, length: number, call: (at: number) => number) {
  const address = map(fd, offset, length);
  if (address < 0) return address;
  const result = call(address);
  unmap(address, length);
  return result;
}

/** A byte for each page, with bit 0 set if it is cached. Null if the file cannot be mapped. */
export function mincore(fd: number, offset: number, length: number): Uint8Array | null {
  const pages = new Uint8Array(Math.ceil(length / pageSize()));
  const ask = (at: number): number => outcome(C.mincore(int64(at), int64(length), pages));
  const result = onMapping(fd, offset, length, ask);
  // ENOMEM is how hugetlbfs refuses a small mapping.
  if (isError(result, "EACCES", "EPERM", "ENODEV", "EINVAL", "EOVERFLOW", "ENOSYS", "ENOMEM")) {
    return null;
  }
  check(result, "mincore");
  return pages;
}

/** Gives a mapping advice. Gives 0 or the negated errno. */
export function madvise(address: number, length: number, advice: keyof typeof MADVICE): number {
  return outcome(C.madvise(int64(address), int64(length), MADVICE[advice]));
}

let populates: boolean | undefined;

/**
 * Waits until a region is in the cache, reading what is missing: with readahead beyond it if
 * `"sequential"`, and with none if `"random"`. False if that failed, which tells little of why.
 */
export function populate(
  fd: number,
  offset: number,
  length: number,
  access: "sequential" | "random",
): boolean {
  // An emulator may say yes to any advice, even for memory that is not there.
  populates ??= madvise(0, pageSize(), "populateRead") !== 0;
  return populates && onMapping(fd, offset, length, (address) => {
        madvise(address, length, access);
        return madvise(address, length, "populateRead");
      }) === 0;
}
