/** Reading a file into `/dev/null`, which loads its pages without copying or mapping them. */
import { C, int64, set64, struct } from "./libc.ts";
import { close, tryOpen } from "./open.ts";
import { isNullDevice } from "./stat.ts";

const O_WRONLY = 1;
const position = struct(8);

/** Reads a region as `read` would, with readahead. False unless all of it was read. */
export function discard(fd: number, offset: number, length: number): boolean {
  const sink = tryOpen("/dev/null", O_WRONLY);
  if (sink < 0) return false;
  try {
    set64(position.words, 0, offset);
    // In a broken chroot the name may be an ordinary file, which would keep what it was sent.
    return isNullDevice(sink) && C.sendfile(sink, fd, position.bytes, int64(length)) === length;
  } finally {
    close(sink);
  }
}
