/** Extended attributes. A file system that lacks them is taken to have none. */
import { Buffer } from "node:buffer";
import { check, isError } from "../errno.ts";
import { C, int64, orErrno } from "../ffi/libc.ts";
import { cPath } from "./path_bytes.ts";

/** The largest value, and the longest list of names, that the kernel returns. */
const XATTR_SIZE_MAX = 64 * 1024;

type Getter = (into: Uint8Array, size: number | bigint) => number | bigint;

let buffer: Buffer | undefined;

function getBytes(syscall: string, get: Getter): Buffer | undefined {
  buffer ??= Buffer.alloc(XATTR_SIZE_MAX);
  // The kernel allocates as much as it is offered, so a first call asks whether there is anything.
  let size = orErrno(get(buffer, int64(0)));
  if (size > 0) size = orErrno(get(buffer, int64(XATTR_SIZE_MAX)));
  if (isError(size, "ENODATA", "EOPNOTSUPP", "ENOSYS")) return undefined;
  check(size, syscall);
  return Buffer.from(buffer.subarray(0, size));
}

function cName(name: string): Buffer {
  return Buffer.from(`${name}\0`, "latin1");
}

/** Returns the names of an open file's attributes, with one character for each byte. */
export function listAttributes(fd: number): string[] {
  const names = getBytes("flistxattr", (into, size) => C.flistxattr(fd, into, size));
  return names?.toString("latin1").split("\0").slice(0, -1) ?? [];
}

/** Returns an attribute of a descriptor or a path, or undefined if the file lacks it. */
export function getAttribute(file: number | string, name: string): Buffer | undefined {
  const key = cName(name);
  const get: Getter = typeof file === "number"
    ? (into, size) => C.fgetxattr(file, key, into, size)
    : (into, size) => C.getxattr(cPath(file), key, into, size);
  return getBytes("getxattr", get);
}

/** Sets an attribute. Returns 0 or the negated errno. */
export function setAttribute(fd: number, name: string, value: Uint8Array): number {
  return orErrno(C.fsetxattr(fd, cName(name), value, int64(value.length), 0));
}

/** Removes an attribute. Returns 0 or the negated errno. */
export function removeAttribute(fd: number, name: string): number {
  return orErrno(C.fremovexattr(fd, cName(name)));
}
