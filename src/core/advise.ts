import { ABI } from "../sys/abi.ts";
import { SystemFailure } from "../sys/errno.ts";
import { fadvise } from "../sys/fadvise.ts";
import { close, open } from "../sys/open.ts";
import { type Ref, sight } from "./file.ts";

/** The bare call. Beyond that it needs only `open`, so it works where the rest does not. */
export function advise(
  ref: Ref,
  offset: number | bigint,
  length: number | bigint,
  advice: number,
): true {
  // Merely opening a FIFO or a device can disturb it.
  if (typeof ref === "string" && ABI?.linux) sight(ref);
  const fd = typeof ref === "number" ? ref : open(ref);
  const error = fadvise(fd, offset, length, advice);
  if (fd !== ref) close(fd);
  if (error !== 0) throw new SystemFailure(error, "posix_fadvise");
  return true;
}
