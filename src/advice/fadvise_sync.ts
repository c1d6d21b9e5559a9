/** It is apart from `fadvise`, so that a bundle which uses only this has no worker in it. */

import { retryWhileBusySync } from "../async/retry.ts";
import { advise } from "../core/advise.ts";
import { type ByteRange, isOffset } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { type FileRef, isDescriptor, type OpenFile, parseFile } from "../input/file_ref.ts";
import { fadvise as callFadvise } from "../sys/cache/fadvise.ts";
import { fromRuntimeError, SystemError } from "../sys/errno.ts";
import { type Advice, checkArguments, valueOf } from "./advice.ts";

/** Set once a descriptor has passed all the checks, which shows that this system can take one. */
let takesDescriptors = false;

/** It spells out the names of `FOREIGN_RANGE_OPTIONS`, as a loop over them would cost more than the call. */
function isPlainRange(range: ByteRange | undefined): boolean {
  if (range === undefined) return true;
  if (range?.constructor !== Object) return false;
  return !("start" in range || "position" in range || "end" in range || "len" in range ||
    "size" in range || "ranges" in range);
}

/**
 * {@linkcode fadvise} on this thread. `"willneed"` and `"dontneed"` can block it for a long time.
 *
 * @example
 * ```ts
 * import { closeSync, openSync } from "node:fs";
 * import { fadviseSync } from "@pagecache/fadvise";
 *
 * const fd = openSync("data.bin", "r");
 * fadviseSync(fd, "willneed", { offset: 0, length: 128 * 1024 });
 * closeSync(fd);
 * ```
 */
export function fadviseSync(file: OpenFile, advice: Advice, range?: ByteRange): void;
/** Gives one of the two advices that outlast an open file, so that a path will do. */
export function fadviseSync(
  file: FileRef,
  advice: "willneed" | "dontneed",
  range?: ByteRange,
): void;
export function fadviseSync(file: FileRef, advice: Advice, range?: ByteRange): void {
  // The common case allocates nothing, and so costs little more than the call from C.
  if (takesDescriptors && isDescriptor(file) && isPlainRange(range)) {
    const value = valueOf(advice);
    const offset = range?.offset === undefined ? 0 : range.offset;
    const length = range?.length === undefined ? 0 : range.length;
    if (value !== undefined && isOffset(offset) && isOffset(length)) {
      const error = callFadvise(file, offset, length, value);
      if (error === 0) return;
      throw toPublicError(new SystemError(error, "posix_fadvise"), "advise", { fd: file });
    }
  }
  const checked = parseFile("advise", file);
  try {
    const args = checkArguments(checked, advice, range);
    if (!args) return;
    retryWhileBusySync(() => advise(...args));
  } catch (error) {
    throw toPublicError(fromRuntimeError(error, "stat"), "advise", checked);
  }
  takesDescriptors ||= checked.fd !== undefined;
}
