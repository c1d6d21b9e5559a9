/** Loads a file's pages through a mapping, which is the only way to wait for them without readahead. */
import { isError } from "./errno.ts";
import { C, int64, linux, orErrno } from "./libc.ts";
import { madvise, withMapping } from "./mapping.ts";
import { pageSize } from "./pages.ts";

/** Faults in the pages of a mapping. Returns 0 or the negated errno. */
type FaultIn = (address: number, length: number) => number;

const INVALID_HOW = -1;
const SIGSET_BYTES = 8;

function faultInByAdvice(address: number, length: number): number {
  return madvise(address, length, "populateRead");
}

/**
 * Has the kernel read from each page, for Linux before 5.14. `rt_sigprocmask` reads its argument
 * before it refuses an invalid `how`, so it changes nothing. An unreadable page gives EFAULT.
 */
function faultInByTouching(address: number, length: number): number {
  const number = linux().rt_sigprocmask;
  for (let page = address; page < address + length; page += pageSize()) {
    const args = [number, INVALID_HOW, page, 0, SIGSET_BYTES].map(int64);
    const result = orErrno(C.rt_sigprocmask(...args));
    if (!isError(result, "EINVAL")) return result;
  }
  return 0;
}

/** Tries each way on memory that is not mapped. An emulator may report success even there. */
function findWay(): FaultIn | null {
  const unmapped = pageSize();
  if (isError(faultInByAdvice(unmapped, pageSize()), "ENOMEM")) return faultInByAdvice;
  if (isError(faultInByTouching(unmapped, pageSize()), "EFAULT")) return faultInByTouching;
  return null;
}

let way: FaultIn | null | undefined;

/**
 * Waits until a region is in the cache, and reads what is missing. `"sequential"` lets the kernel
 * read ahead beyond the region, and `"random"` does not. Returns whether it worked.
 */
export function populate(
  fd: number,
  offset: number,
  length: number,
  access: "sequential" | "random",
): boolean {
  if (way === undefined) way = findWay();
  const faultIn = way;
  if (!faultIn) return false;
  const result = withMapping(fd, offset, length, (address) => {
    madvise(address, length, access);
    return faultIn(address, length);
  });
  return result === 0;
}
