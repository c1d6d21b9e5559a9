/** Reading a directory, and changing the names in it. */
import { Buffer } from "node:buffer";
import { check, isError } from "./errno.ts";
import { C, int64, linux, outcome } from "./libc.ts";
import { AT_FDCWD, close, open } from "./open.ts";
import { cPath, decodePath, encodePath, PATH_MAX } from "./path_bytes.ts";

// struct linux_dirent64 { u64 ino; s64 off; u16 reclen; u8 type; char name[]; }
const RECLEN = 16;
const NAME = 19;
const RENAME_NOREPLACE = 1;

const records = Buffer.alloc(16 * 1024);

/** The next names in an open directory, without `.` and `..`. Null at the end. */
export function readNames(fd: number): string[] | null {
  const size = outcome(
    C.getdents64(int64(linux().getdents64), int64(fd), records, int64(records.length)),
  );
  if (check(size, "getdents64") === 0) return null;
  const names: string[] = [];
  for (let at = 0; at < size; at += records[at + RECLEN]! + 256 * records[at + RECLEN + 1]!) {
    let end = at + NAME;
    while (records[end] !== 0) end++;
    const name = decodePath(records, at + NAME, end);
    if (name !== "." && name !== "..") names.push(name);
  }
  return names;
}

/** All the names in a directory that is known to be small. */
export function namesIn(path: string): string[] {
  const [fd, all]: [number, string[]] = [open(path), []];
  try {
    for (let names; (names = readNames(fd));) all.push(...names);
    return all;
  } finally {
    close(fd);
  }
}

/** What a symbolic link holds. */
export function readLink(path: string): string {
  const size = outcome(C.readlink(cPath(path), records, int64(PATH_MAX)));
  return decodePath(records, 0, check(size, "readlink"));
}

/** With `keepsOld` it fails with EEXIST rather than replace a file, where the kernel can tell. */
export function rename(from: string, to: string, keepsOld: boolean): void {
  const old = encodePath(`${from}\0`);
  const name = cPath(to);
  const here = int64(AT_FDCWD);
  if (keepsOld) {
    const flags = int64(RENAME_NOREPLACE);
    const result = outcome(C.renameat2(int64(linux().renameat2), here, old, here, name, flags));
    if (!isError(result, "EINVAL", "ENOSYS", "EPERM")) return void check(result, "rename");
  }
  check(outcome(C.rename(old, name)), "rename");
}

/** Removes a name. */
export function unlink(path: string): void {
  check(outcome(C.unlink(cPath(path))), "unlink");
}
