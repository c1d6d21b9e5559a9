/**
 * A block of memory that every thread of the process can find, in every copy of this package.
 *
 * A user's `Worker` shares nothing with the one that ran before it. So the block is mapped from a
 * `memfd` with a known name, which `/proc/self/maps` shows. It holds no descriptor, and is never freed.
 */

import { C, int64, linux, orErrno } from "../ffi/libc.ts";
import { truncate } from "../files/io.ts";
import { close } from "../files/open.ts";
import { encodePath } from "../files/path_bytes.ts";
import { readProcFile } from "./proc_file.ts";

const MFD_CLOEXEC = 1;
const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;
const MAP_ANONYMOUS = 0x20;

/** Returns the address of the block with this name, or 0 if there is none. */
export function findBlock(name: string): number {
  const maps = readProcFile("/proc/self/maps");
  const end = maps.indexOf(` /memfd:${name} `);
  return end < 0 ? 0 : parseInt(maps.slice(maps.lastIndexOf("\n", end) + 1), 16);
}

/** Returns the descriptor of a new file that is only in memory, or the negated errno. */
export function openMemoryFile(name: string): number {
  const number = int64(linux().memfd_create);
  return orErrno(C.memfd_create(number, encodePath(`${name}\0`), int64(MFD_CLOEXEC)));
}

/** Makes a block of zeros, and returns its address or 0. With no descriptor to spare, it has no name. */
export function createBlock(name: string, bytes: number): number {
  const fd = openMemoryFile(name);
  const hasName = fd >= 0 && truncate(fd, bytes) === 0;
  const flags = hasName ? MAP_SHARED : MAP_SHARED | MAP_ANONYMOUS;
  const address = orErrno(
    C.mmap(int64(0), int64(bytes), PROT_READ_WRITE, flags, hasName ? fd : -1, int64(0)),
  );
  if (fd >= 0) close(fd);
  return Math.max(0, address);
}
