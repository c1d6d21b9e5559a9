/** Reading a directory in pieces. */
import { Buffer } from "node:buffer";
import { check } from "./errno.ts";
import { linux } from "./libc.ts";
import { decodePath } from "./path_bytes.ts";
import { call, type Task } from "./task.ts";

// struct linux_dirent64 { u64 ino; s64 off; u16 reclen; u8 type; char name[]; }
const RECLEN = 16;
const NAME = 19;

/** The next names in an open directory, without `.` and `..`. Null at the end. */
export function* readNames(fd: number): Task<string[] | null> {
  const records = Buffer.allocUnsafe(16 * 1024);
  const result = yield* call("getdents64", linux().getdents64, fd, records, records.length);
  if (check(result, "getdents64") === 0) return null;
  const names: string[] = [];
  for (let at = 0; at < result; at += records.readUInt16LE(at + RECLEN)) {
    const name = decodePath(records, at + NAME, records.indexOf(0, at + NAME));
    if (name !== "." && name !== "..") names.push(name);
  }
  return names;
}
