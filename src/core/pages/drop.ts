/** Getting pages out of the cache. */
import { check, isError } from "../../sys/errno.ts";
import { ADVICE, fadvise } from "../../sys/fadvise.ts";
import { sync, syncForExtents, syncRange } from "../../sys/io.ts";
import { pageSize } from "../../sys/pages.ts";
import type { PagedFile } from "../file.ts";
import { alignUp, type Span } from "../span.ts";

/** Drops a span's clean pages, and starts writing its dirty ones. Gives 0 or the error number. */
export function drop({ fd, size }: PagedFile, { start, end }: Span): number {
  if (end <= start) return 0;
  // The kernel keeps a partial page, and the file's last is partial unless the range covers it.
  const length = (end === size ? alignUp(end, pageSize()) : end) - start;
  return fadvise(fd, start, length, ADVICE.dontneed);
}

/**
 * Makes a span's pages clean, so that they can be dropped. The kernel reports a write error only
 * once, so one that is met here must reach the caller.
 */
export function writeBack({ fd, storage }: PagedFile, { start, end }: Span): void {
  if (end <= start || storage === "memory") return;
  // Elsewhere sync_file_range succeeds without doing the job, and sandboxes may lack it.
  if (storage === "disk") {
    const result = syncRange(fd, start, end - start, "finish");
    if (!isError(result, "ENOSYS", "EPERM", "EINVAL", "EOPNOTSUPP")) {
      return void check(result, "sync_file_range");
    }
  }
  const result = sync("fdatasync", fd);
  // These mean that the file system has no such thing as syncing.
  if (!isError(result, "EINVAL", "ENOSYS")) check(result, "fdatasync");
  // A volatile overlay ignores every sync, but passes this on to the file underneath.
  const passed = storage === "overlay" ? syncForExtents(fd) : 0;
  if (isError(passed, "EIO", "ENOSPC")) check(passed, "ioctl");
}
