/** Reading a directory, and changing the names in it. */
import { Buffer } from "node:buffer";
import { check, isError } from "../errno.ts";
import { C, int64, linux, orErrno } from "../ffi/libc.ts";
import { AT_FDCWD, close, splitHeldPath, tryOpen } from "./open.ts";
import { cPath, decodePath, encodePath, PATH_MAX } from "./path_bytes.ts";

// struct linux_dirent64 { u64 ino; s64 off; u16 reclen; u8 type; char name[]; }
const RECLEN_OFFSET = 16;
const NAME_OFFSET = 19;

const RENAME_NOREPLACE = 1;
const AT_SYMLINK_FOLLOW = 0x400;

const buffer = Buffer.alloc(16 * 1024);

/**
 * Returns the next names in an open directory, without `.` and `..`, or null at its end. `inodes` gets
 * the low half of the inode number of each.
 */
export function readNames(fd: number, inodes?: number[]): string[] | null {
  const number = int64(linux().getdents64);
  const size = orErrno(C.getdents64(number, int64(fd), buffer, int64(buffer.length)));
  check(size, "getdents64");
  if (size === 0) return null;
  const names: string[] = [];
  let entry = 0;
  while (entry < size) {
    let end = entry + NAME_OFFSET;
    while (buffer[end] !== 0) end++;
    const name = decodePath(buffer, entry + NAME_OFFSET, end);
    if (name !== "." && name !== "..") {
      names.push(name);
      inodes?.push(buffer.readUInt32LE(entry));
    }
    entry += buffer[entry + RECLEN_OFFSET]! + 256 * buffer[entry + RECLEN_OFFSET + 1]!;
  }
  return names;
}

/** Returns all the names in a directory that is known to be small. */
export function readDirectory(path: string): string[] {
  const fd = check(tryOpen(path, 0), "open");
  try {
    const all: string[] = [];
    for (let names = readNames(fd); names; names = readNames(fd)) all.push(...names);
    return all;
  } finally {
    close(fd);
  }
}

/** Returns the target of a symbolic link. */
export function readLink(path: string): string {
  const [directory, name] = splitHeldPath(path);
  const size = orErrno(C.readlinkat(directory, cPath(name), buffer, int64(PATH_MAX)));
  return decodePath(buffer, 0, check(size, "readlink"));
}

/** With `noReplace` it fails with EEXIST rather than replace a file, where the mount can do so. */
export function rename(from: string, to: string, noReplace: boolean): void {
  const [oldDirectory, oldRest] = splitHeldPath(from);
  const [newDirectory, newRest] = splitHeldPath(to);
  const oldName = encodePath(`${oldRest}\0`);
  const newName = cPath(newRest);
  if (noReplace) {
    const number = int64(linux().renameat2);
    const flags = int64(RENAME_NOREPLACE);
    const result = orErrno(
      C.renameat2(number, int64(oldDirectory), oldName, int64(newDirectory), newName, flags),
    );
    if (result === 0) return;
    if (!isError(result, "EINVAL", "ENOSYS", "EPERM")) check(result, "rename");
    // NFS lacks that flag, but a link never replaces a file either.
    const linked = orErrno(C.linkat(oldDirectory, oldName, newDirectory, newName, 0));
    if (linked === 0) return unlink(from);
    if (isError(linked, "EEXIST")) check(linked, "rename");
  }
  check(orErrno(C.renameat(oldDirectory, oldName, newDirectory, newName)), "rename");
}

/** Gives a name to a file that was opened with `O_TMPFILE`. Returns 0 or the negated errno. */
export function linkDescriptor(fd: number, path: string): number {
  const source = encodePath(`/proc/self/fd/${fd}\0`);
  const [directory, name] = splitHeldPath(path);
  return orErrno(C.linkat(AT_FDCWD, source, directory, cPath(name), AT_SYMLINK_FOLLOW));
}

/** Removes a name. */
export function unlink(path: string): void {
  const [directory, name] = splitHeldPath(path);
  check(orErrno(C.unlinkat(directory, cPath(name), 0)), "unlink");
}
