/** `FS_IOC_FIEMAP`, which tells where a file's data is on the disk. It never takes a write error. */
import { C, int64, orErrno } from "../ffi/libc.ts";
import { get64, set64, struct } from "../ffi/struct.ts";

const FS_IOC_FIEMAP = 0xc020660b;
const FIEMAP_FLAG_SYNC = 1;
/** `FIEMAP_EXTENT_UNKNOWN | DELALLOC | UNWRITTEN` */
const NOT_STORED = 0x2 | 0x4 | 0x800;
const EXTENTS_PER_CALL = 64;

// struct fiemap { u64 start, length; u32 flags, mapped_extents, extent_count, reserved; }
const HEADER = { start: 0, length: 2, flags: 4, mapped: 5, count: 6, words: 8 };
// struct fiemap_extent { u64 logical, physical, length, reserved[2]; u32 flags, reserved[3]; }
const EXTENT = { logical: 0, length: 4, flags: 10, words: 14 };

const { words, bytes } = struct(4 * (HEADER.words + EXTENTS_PER_CALL * EXTENT.words));

/** The bytes from `start` up to `end`. */
interface Extent {
  readonly start: number;
  readonly end: number;
}

function fiemap(fd: number, { start, end }: Extent, flags: number, count: number): number {
  set64(words, HEADER.start, start);
  set64(words, HEADER.length, end - start);
  words[HEADER.flags] = flags;
  words[HEADER.count] = count;
  return orErrno(C.ioctl(fd, int64(FS_IOC_FIEMAP), bytes));
}

/** Writes all of a file's pages, and waits for that. Returns 0 or the negated errno. */
export function syncByFiemap(fd: number): number {
  return fiemap(fd, { start: 0, end: 1 }, FIEMAP_FLAG_SYNC, 0);
}

/**
 * Returns the extents that hold data on the disk and touch a region, in order. A failure is the negated
 * errno.
 */
export function storedExtents(fd: number, region: Extent): Extent[] | number {
  const stored: Extent[] = [];
  let position = region.start;
  while (position < region.end) {
    const result = fiemap(fd, { start: position, end: region.end }, 0, EXTENTS_PER_CALL);
    if (result < 0) return result;
    const mapped = words[HEADER.mapped]!;
    for (let index = 0; index < mapped; index++) {
      const at = HEADER.words + index * EXTENT.words;
      const start = get64(words, at + EXTENT.logical);
      position = start + get64(words, at + EXTENT.length);
      if ((words[at + EXTENT.flags]! & NOT_STORED) === 0) stored.push({ start, end: position });
    }
    if (mapped < EXTENTS_PER_CALL) break;
  }
  return stored;
}
