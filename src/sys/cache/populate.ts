/** Loads a file's pages through a mapping, which is the only way to wait for them without readahead. */
import { errnoOf, isError } from "../errno.ts";
import { C, int64, linux, orErrno } from "../ffi/libc.ts";
import { isLinuxAtLeast } from "../process/release.ts";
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
 * Has the kernel read from each page. `rt_sigprocmask` reads its argument before it refuses an
 * invalid `how`, so it changes nothing. A page that cannot be read gives EFAULT.
 */
function faultInByTouching(address: number, length: number): number {
  const number = int64(linux().rt_sigprocmask);
  const how = int64(INVALID_HOW);
  const noOldSet = int64(0);
  const size = int64(SIGSET_BYTES);
  const wasRead = -errnoOf("EINVAL");
  for (let page = address; page < address + length; page += pageSize()) {
    const result = orErrno(C.rt_sigprocmask(number, how, int64(page), noOldSet, size));
    if (result !== wasRead) return result;
  }
  return 0;
}

/** Tries each way on memory that is not mapped. An emulator may report success even there. */
function findWay(): FaultIn | null {
  const unmapped = pageSize();
  // Linux has `MADV_POPULATE_READ` from 5.14, but until 6.9 it retries a failed read for ever.
  const hasAdvice = isLinuxAtLeast(6, 9) &&
    isError(faultInByAdvice(unmapped, pageSize()), "ENOMEM");
  if (hasAdvice) return faultInByAdvice;
  return isError(faultInByTouching(unmapped, pageSize()), "EFAULT") ? faultInByTouching : null;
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
