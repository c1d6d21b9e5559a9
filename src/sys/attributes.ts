/** Extended attributes. A file system that lacks them is taken to have none. */
import { Buffer } from "node:buffer";
import { check, isError } from "./errno.ts";
import { C, int64, outcome } from "./libc.ts";
import { cPath } from "./path_bytes.ts";

/** The kernel allocates as much as it is offered, so a first call asks for the size. */
function sized(syscall: string, call: (into: Uint8Array) => number): Buffer | undefined {
  for (let into = Buffer.alloc(0);;) {
    const size = call(into);
    if (isError(size, "ENODATA", "EOPNOTSUPP", "ENOSYS")) return undefined;
    if (isError(size, "ERANGE")) into = Buffer.alloc(64 * 1024); // It grew meanwhile.
    else if (check(size, syscall) <= into.length) return into.subarray(0, size);
    else into = Buffer.alloc(size);
  }
}

function cName(name: string): Buffer {
  return Buffer.from(`${name}\0`, "latin1");
}

/** The names of an open file's attributes, with a character for each byte. */
export function listAttributes(fd: number): string[] {
  const names = sized("flistxattr", (into) => outcome(C.flistxattr(fd, into, int64(into.length))));
  return names?.toString("latin1").split("\0").slice(0, -1) ?? [];
}

/** The value of an attribute of a descriptor or a path, if it has that. */
export function getAttribute(file: number | string, name: string): Buffer | undefined {
  return sized("getxattr", (into) => {
    const rest = [cName(name), into, int64(into.length)];
    return outcome(
      typeof file === "number" ? C.fgetxattr(file, ...rest) : C.getxattr(cPath(file), ...rest),
    );
  });
}

/** Sets an attribute, or with no value removes it. Gives 0 or the negated errno. */
export function setAttribute(fd: number, name: string, value: Uint8Array | undefined): number {
  if (!value) return outcome(C.fremovexattr(fd, cName(name)));
  return outcome(C.fsetxattr(fd, cName(name), value, int64(value.length), 0));
}
