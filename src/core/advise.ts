/** The bare call, on a path or a descriptor. */
import { fadvise } from "../sys/cache/fadvise.ts";
import { SystemError } from "../sys/errno.ts";
import { ABI } from "../sys/ffi/abi.ts";
import { closeFile, openForReading } from "../sys/locks/user_file.ts";
import { inspect, type PathOrFd } from "./file.ts";

/** Makes one `posix_fadvise` call. It needs only that and `open`, so it also works on FreeBSD. */
export function advise(
  file: PathOrFd,
  offset: number | bigint,
  length: number | bigint,
  advice: number,
): void {
  // Merely opening a FIFO or a device can disturb it, and this throws for those.
  if (typeof file === "string" && ABI?.linux) inspect(file);
  const fd = typeof file === "number" ? file : openForReading(file);
  const error = fadvise(fd, offset, length, advice);
  if (typeof file === "string") closeFile(fd);
  if (error !== 0) throw new SystemError(error, "posix_fadvise");
}
