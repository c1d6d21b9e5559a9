/** Extended attributes. A file system that lacks them is taken to have none. */
import { Buffer } from "node:buffer";
import { check, isError } from "./errno.ts";
import { C, int64, outcome } from "./libc.ts";
import { cPath } from "./path_bytes.ts";

/** The most that the kernel keeps in a value, or gives as a list of names. */
const LARGEST = 64 * 1024;

let reused: Buffer | undefined;

/** The kernel allocates as much as it is offered, so a first call asks for the size. */
function sized(
  syscall: string,
  call: (into: Uint8Array, size: number | bigint) => number | bigint,
): Buffer | undefined {
  const into = reused ??= Buffer.alloc(LARGEST);
  let size = outcome(call(into, int64(0)));
  if (size > 0) size = outcome(call(into, int64(LARGEST)));
  if (isError(size, "ENODATA", "EOPNOTSUPP", "ENOSYS")) return undefined;
  return Buffer.from(into.subarray(0, check(size, syscall)));
}

function cName(name: string): Buffer {
  return Buffer.from(`${name}\0`, "latin1");
}

/** The names of an open file's attributes, with a character for each byte. */
export function listAttributes(fd: number): string[] {
  const names = sized("flistxattr", (into, size) => C.flistxattr(fd, into, size));
  return names?.toString("latin1").split("\0").slice(0, -1) ?? [];
}

/** The value of an attribute of a descriptor or a path, if it has that. */
export function getAttribute(file: number | string, name: string): Buffer | undefined {
  const key = cName(name);
  return sized(
    "getxattr",
    (into, size) =>
      typeof file === "number"
        ? C.fgetxattr(file, key, into, size)
        : C.getxattr(cPath(file), key, into, size),
  );
}

/** Sets an attribute, or with no value removes it. Gives 0 or the negated errno. */
export function setAttribute(fd: number, name: string, value: Uint8Array | undefined): number {
  if (!value) return outcome(C.fremovexattr(fd, cName(name)));
  return outcome(C.fsetxattr(fd, cName(name), value, int64(value.length), 0));
}
