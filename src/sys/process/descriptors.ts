/** How many descriptors this process has, and may have. Neither question needs a free one. */

import { ignoreErrors } from "../errno.ts";
import { C, linux } from "../ffi/libc.ts";
import { get64, struct } from "../ffi/struct.ts";
import { close, O_PATH, tryOpen } from "../files/open.ts";
import { statPath } from "../files/stat.ts";
import { numberAfter, readProcFile } from "./proc_file.ts";
import { descriptorsOf } from "./processes.ts";

const RLIMIT_NOFILE = 7;
/** The runtime and its workers need about this many descriptors. */
const RESERVED_DESCRIPTORS = 32;

/** struct rlimit { u64 soft, hard; } */
const rlimit = struct(16);

/** Returns the most descriptors that the process may have. */
export function descriptorLimit(): number {
  const limit = ignoreErrors(linux) && C.getrlimit(RLIMIT_NOFILE, rlimit.bytes) === 0
    ? get64(rlimit.words, 0)
    : -1;
  return limit < 0 ? Infinity : limit;
}

/** Returns how many descriptors one kind of work may hold: a quarter of those that are to spare. */
export function shareOfDescriptors(limit: number, most: number): number {
  return Math.max(0, Math.min(Math.floor((limit - RESERVED_DESCRIPTORS) / 4), most));
}

/** Returns how many descriptors are open, or undefined without `/proc`. */
export function openDescriptorCount(): number | undefined {
  // From Linux 6.2, that is the size of this directory.
  const stat = ignoreErrors(() => statPath("/proc/self/fd"));
  if (!stat) return undefined;
  // A listing that fails has found no descriptor for itself.
  return stat.size || (ignoreErrors(() => descriptorsOf("self").length) ?? descriptorLimit());
}

/** Returns how many descriptors could be opened without coming near the limit. */
export function spareDescriptors(): number {
  return descriptorLimit() - RESERVED_DESCRIPTORS - (openDescriptorCount() ?? 0);
}

/** Returns a number that is above that of every descriptor, or undefined without `/proc`. */
export function descriptorTableSize(): number | undefined {
  return numberAfter(readProcFile("/proc/self/status"), "FDSize") || undefined;
}

/** Returns the number that the next file to be opened will get, or 0 if none is free. */
export function nextDescriptor(): number {
  const fd = tryOpen("/", O_PATH);
  if (fd >= 0) close(fd);
  return Math.max(0, fd);
}
