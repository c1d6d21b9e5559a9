/** Reading a file into `/dev/null`, which loads its pages without copying or mapping them. */
import { C, int64 } from "../ffi/libc.ts";
import { set64, struct } from "../ffi/struct.ts";
import { close, O_WRONLY, tryOpen } from "../files/open.ts";
import { isNullDevice } from "../files/stat.ts";

const position = struct(8);

/** Reads a region as `read` would, with readahead. Returns whether all of it was read. */
export function sendToNullDevice(fd: number, offset: number, length: number): boolean {
  const nullDevice = tryOpen("/dev/null", O_WRONLY);
  if (nullDevice < 0) return false;
  try {
    // In a broken chroot the name may be an ordinary file, which would keep what it was sent.
    if (!isNullDevice(nullDevice)) return false;
    set64(position.words, 0, offset);
    return C.sendfile(nullDevice, fd, position.bytes, int64(length)) === length;
  } finally {
    close(nullDevice);
  }
}
