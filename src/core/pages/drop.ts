/** Gets pages out of the cache. */
import { ADVICE, fadvise } from "../../sys/cache/fadvise.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { check, isError } from "../../sys/errno.ts";
import { syncByFiemap } from "../../sys/files/extents.ts";
import { fdatasync, syncFileRange } from "../../sys/files/io.ts";
import type { PagedFile } from "../file.ts";
import { alignUp, type Span } from "../span.ts";

/** Drops a span's clean pages, and starts writing its dirty ones. Returns 0 or the error number. */
export function drop({ fd, size }: PagedFile, { start, end }: Span): number {
  if (end <= start) return 0;
  // The kernel keeps a page that the range covers only in part, which the last one may be.
  const length = (end === size ? alignUp(end, pageSize()) : end) - start;
  return fadvise(fd, start, length, ADVICE.dontneed);
}

/** Writes a span back and waits for it. Returns false where a sandbox lacks the call. */
function writeBackSpan(fd: number, { start, end }: Span): boolean {
  const result = syncFileRange(fd, start, end - start, "wait");
  if (isError(result, "ENOSYS", "EPERM", "EINVAL", "EOPNOTSUPP")) return false;
  check(result, "sync_file_range");
  return true;
}

function writeBackWholeFile({ fd, storage }: PagedFile): void {
  const synced = fdatasync(fd);
  // These two mean that the file system has no such thing as syncing.
  if (!isError(synced, "EINVAL", "ENOSYS")) check(synced, "fdatasync");
  if (storage !== "overlay") return;
  // A volatile overlay ignores every sync, but passes this call on to the file underneath.
  const passedOn = syncByFiemap(fd);
  if (isError(passedOn, "EIO", "ENOSPC")) check(passedOn, "ioctl");
}

/**
 * Makes a span's pages clean, so that they can be dropped. The kernel reports a write error only
 * once, so one that is met here must reach the caller.
 */
export function writeBack(file: PagedFile, span: Span): void {
  if (span.end <= span.start || file.storage === "memory") return;
  if (file.storage === "fuse") {
    // A sync is never sent to a FUSE server. One for S3 would end or repeat its upload at each.
    writeBackSpan(file.fd, span);
    return;
  }
  // On overlayfs, NFS and ZFS, sync_file_range succeeds without making the pages clean.
  if (file.storage === "disk" && writeBackSpan(file.fd, span)) return;
  writeBackWholeFile(file);
}
