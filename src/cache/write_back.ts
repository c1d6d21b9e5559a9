import { check, isError } from "../sys/errno.ts";
import { sync, syncRange } from "../sys/io.ts";
import type { Task } from "../sys/task.ts";
import type { PagedFile } from "./measure.ts";
import type { Span } from "./span.ts";

/**
 * Makes a span's pages clean, so that they can be dropped. The kernel reports a write error only
 * once, so one that is met here must reach the caller.
 */
export function* writeBack({ fd, storage }: PagedFile, { start, end }: Span): Task<void> {
  if (end <= start || storage === "memory") return;
  // On overlayfs sync_file_range succeeds without writing, and sandboxes may lack it.
  if (storage === "disk") {
    const result = yield* syncRange(fd, start, end - start, "finish");
    if (!isError(result, "ENOSYS", "EPERM", "EINVAL", "EOPNOTSUPP")) {
      check(result, "sync_file_range");
      return;
    }
  }
  const result = yield* sync("fdatasync", fd);
  // These mean that the file system has no such thing as syncing.
  if (!isError(result, "EINVAL", "ENOSYS")) check(result, "fdatasync");
}
