/**
 * Reads a file whose cache the kernel hides, as it does from a user who neither owns the file nor may
 * write it. Hot pages cannot be told from cold ones there, so nothing is ever dropped. The reader takes
 * the first of these ways that the file allows:
 *
 * 1. `RWF_DONTCACHE`, with which the kernel drops only what the read brought in. Hot pages are read from memory.
 * 2. `O_DIRECT`, on a second descriptor. It brings nothing in, but reads hot pages from the disk too.
 * 3. Plain reads, which leave the file cached.
 */

import constants from "node:constants";
import { ADVICE, fadvise } from "../../sys/cache/fadvise.ts";
import { isError } from "../../sys/errno.ts";
import { addressOf } from "../../sys/ffi/struct.ts";
import { read, RWF, transferWithFlags } from "../../sys/files/io.ts";
import { HELD_PREFIX } from "../../sys/files/open.ts";
import { markAsOwn } from "../../sys/locks/program_files.ts";
import { closeFile, closeUnnoticed, tryOpenFile } from "../../sys/locks/user_file.ts";
import { spareDescriptors } from "../../sys/process/descriptors.ts";
import type { PagedFile } from "../file.ts";
import { alignDown, alignUp, KiB, MiB } from "../span.ts";

/** `O_DIRECT` needs offsets, sizes and addresses that are multiples of a block, and no block is larger. */
const ALIGNMENT_BYTES = 64 * KiB;
const DIRECT_READ_BYTES = 4 * MiB;

/** The way that a reader has got to. */
export interface HiddenRead {
  readonly way: "dontcache" | "direct" | "plain";
  /** The second descriptor, if it reads by one. */
  readonly fd?: number;
}

let alignedBuffer: Uint8Array | undefined;

function directBuffer(): Uint8Array {
  if (alignedBuffer) return alignedBuffer;
  // btrfs reads through the cache if the memory has not been touched yet.
  const bytes = new Uint8Array(DIRECT_READ_BYTES + ALIGNMENT_BYTES).fill(1);
  const padding = alignUp(addressOf(bytes), ALIGNMENT_BYTES) - addressOf(bytes);
  alignedBuffer = bytes.subarray(padding, padding + DIRECT_READ_BYTES);
  return alignedBuffer;
}

function readDirect(fd: number, into: Uint8Array, offset: number): number {
  let filled = 0;
  while (filled < into.length) {
    const start = alignDown(offset + filled, ALIGNMENT_BYTES);
    const skipped = offset + filled - start;
    const end = alignUp(offset + into.length, ALIGNMENT_BYTES);
    const buffer = directBuffer().subarray(0, end - start);
    const size = read(fd, buffer, start);
    if (size < 0) return filled > 0 ? filled : size;
    const wanted = buffer.subarray(skipped, Math.min(size, skipped + into.length - filled));
    into.set(wanted, filled);
    filled += wanted.length;
    if (size < buffer.length) break;
  }
  return filled;
}

/**
 * Returns a second descriptor without readahead, if one can be had. FUSE and ZFS have caches of their own,
 * and on FUSE a second open may fetch the file again.
 */
function openAgain({ fd, storage }: PagedFile, flags: number): number | undefined {
  const isWorthIt = storage !== "fuse" && storage !== "zfs" && spareDescriptors() > 0;
  const second = isWorthIt ? tryOpenFile(`${HELD_PREFIX}${fd}`, flags) : -1;
  if (second < 0) return undefined;
  markAsOwn(second);
  fadvise(second, 0, 0, ADVICE.random);
  return second;
}

/** Returns the first way. Readahead would stay if the reader stopped early, and a borrowed file's is not ours to turn off. */
export function beginHiddenRead(file: PagedFile): HiddenRead {
  return { way: "dontcache", fd: file.path === undefined ? openAgain(file, 0) : undefined };
}

/** Closes the second descriptor, if there is one. A borrowed file stays open, and may be locked at any time. */
export function endHiddenRead(file: PagedFile, state: HiddenRead): void {
  if (state.fd === undefined) return;
  if (file.path === undefined) closeUnnoticed([state.fd]);
  else closeFile(state.fd);
}

/** Makes one read. Returns the count or the negated errno, and the way for the next read. */
export function readHidden(
  file: PagedFile,
  state: HiddenRead,
  into: Uint8Array,
  offset: number,
): [size: number, next: HiddenRead] {
  if (state.way === "dontcache") {
    const size = transferWithFlags("preadv2", RWF.dontcache, state.fd ?? file.fd, into, offset);
    // If the error is a real one, the next way will meet it too.
    if (size >= 0) return [size, state];
    if (file.path !== undefined) fadvise(file.fd, 0, 0, ADVICE.normal);
    endHiddenRead(file, state);
    // btrfs reads some extents through the cache all the same, so readahead has to be off here too.
    const fd = openAgain(file, constants.O_DIRECT!);
    return readHidden(file, { way: fd === undefined ? "plain" : "direct", fd }, into, offset);
  }
  if (state.way === "direct") {
    const size = readDirect(state.fd!, into, offset);
    if (!isError(size, "EINVAL", "EOPNOTSUPP")) return [size, state];
    endHiddenRead(file, state);
  }
  return [read(file.fd, into, offset), { way: "plain" }];
}
