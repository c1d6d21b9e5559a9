import { integerError } from "../input/arguments.ts";
import { requireRealDescriptors } from "../input/descriptor.ts";
import { toPublicError } from "../input/error.ts";
import { ADVICE, fadvise, variant } from "../sys/cache/fadvise.ts";
import { errnoOf, SystemError } from "../sys/errno.ts";

/** Default readahead. */
export const POSIX_FADV_NORMAL: number = ADVICE.normal;
/** No readahead. */
export const POSIX_FADV_RANDOM: number = ADVICE.random;
/** More readahead. */
export const POSIX_FADV_SEQUENTIAL: number = ADVICE.sequential;
/** Start reading the range. */
export const POSIX_FADV_WILLNEED: number = ADVICE.willneed;
/** Drop the range's clean pages. */
export const POSIX_FADV_DONTNEED: number = ADVICE.dontneed;
/** The data will be used once. */
export const POSIX_FADV_NOREUSE: number = ADVICE.noreuse;

function fitsInt32(value: unknown): boolean {
  return typeof value === "number" && (value | 0) === value;
}

function fitsInt64(value: unknown): boolean {
  return typeof value === "bigint"
    ? BigInt.asIntN(64, value) === value
    : Number.isSafeInteger(value);
}

function checkFits(name: string, value: number | bigint, bits: 32 | 64): void {
  if (bits === 32 ? fitsInt32(value) : fitsInt64(value)) return;
  const start = `Cannot call posix_fadvise as ${name}`;
  if (bits === 32 && typeof value === "bigint") throw new TypeError(`${start} cannot be a bigint`);
  const limit = 2n ** BigInt(bits - 1);
  throw integerError(start, value, -limit, limit - 1n);
}

/**
 * The C function: returns 0 or the error number, and `ENOSYS` where there is no such call.
 *
 * It passes on whatever fits the C types. Some kernels take a negative offset, and may then drop a
 * whole file. On Deno this needs `--allow-ffi`.
 *
 * @example
 * ```ts
 * import { closeSync, openSync } from "node:fs";
 * import { POSIX_FADV_SEQUENTIAL, posixFadvise } from "@pagecache/fadvise";
 *
 * const fd = openSync("data.bin", "r");
 * const errno = posixFadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
 * if (errno !== 0) console.warn(`posix_fadvise failed with ${errno}`);
 * closeSync(fd);
 * ```
 *
 * @throws {TypeError | RangeError} For a value that does not fit its C type.
 * @throws {FadviseError} On Deno before 2.7.12, whose descriptors are not the kernel's.
 */
export function posixFadvise(
  fd: number,
  offset: number | bigint,
  len: number | bigint,
  advice: number,
): number {
  checkFits("fd", fd, 32);
  checkFits("offset", offset, 64);
  checkFits("len", len, 64);
  checkFits("advice", advice, 32);
  try {
    variant();
  } catch (error) {
    if (error instanceof SystemError) return errnoOf("ENOSYS");
    throw error;
  }
  try {
    requireRealDescriptors();
  } catch (error) {
    throw toPublicError(error, "advise", { fd });
  }
  return fadvise(fd, offset, len, advice);
}
