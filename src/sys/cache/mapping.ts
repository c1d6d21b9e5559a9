/**
 * Memory mappings of files. JavaScript never touches the mapped memory, so a file that shrinks
 * cannot raise SIGBUS. Each call returns its result or the negated errno.
 */
import { C, int64, orErrno } from "../ffi/libc.ts";

const PROT_READ = 1;
const MAP_SHARED = 1;
const MREMAP_MAYMOVE = 1;
const MADVICE = { random: 1, sequential: 2, populateRead: 22 };

/** Maps a page-aligned region for reading, and returns its address. */
export function mmap(fd: number, offset: number, length: number): number {
  return orErrno(C.mmap(int64(0), int64(length), PROT_READ, MAP_SHARED, fd, int64(offset)));
}

/** Resizes a mapping, and returns its new address. A locked mapping stays locked. */
export function mremap(address: number, length: number, newLength: number): number {
  return orErrno(C.mremap(int64(address), int64(length), int64(newLength), MREMAP_MAYMOVE));
}

/** Removes a mapping. */
export function munmap(address: number, length: number): void {
  C.munmap(int64(address), int64(length));
}

/** Loads mapped pages, and holds them in memory. */
export function mlock(address: number, length: number): number {
  return orErrno(C.mlock(int64(address), int64(length)));
}

/** Stops holding mapped pages in memory. */
export function munlock(address: number, length: number): void {
  C.munlock(int64(address), int64(length));
}

/** Gives the kernel advice about a mapping. */
export function madvise(address: number, length: number, advice: keyof typeof MADVICE): number {
  return orErrno(C.madvise(int64(address), int64(length), MADVICE[advice]));
}

/** Maps a region for the length of one call. */
export function withMapping(
  fd: number,
  offset: number,
  length: number,
  call: (address: number) => number,
): number {
  const address = mmap(fd, offset, length);
  if (address < 0) return address;
  const result = call(address);
  munmap(address, length);
  return result;
}
