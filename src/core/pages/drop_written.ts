/**
 * Drops pages that may be dirty, without taking a write error from the kernel.
 *
 * The kernel keeps such an error for later opens of the file only until somebody has seen it. `fsync`,
 * `fdatasync` and a waiting `sync_file_range` all see it, on any descriptor. So code that has nobody to
 * report an error to only starts the write-back, and then watches the pages.
 *
 * A page whose write-back has failed looks clean, and holds the only copy of its bytes. If it were dropped,
 * a read would give zeros and no error. So a page goes only once the file system says that it is stored.
 * That cannot be told where stored data is written over in place, or where FIEMAP is refused.
 */

import { pageSize } from "../../sys/cache/pages.ts";
import { isError } from "../../sys/errno.ts";
import { storedExtents, syncByFiemap } from "../../sys/files/extents.ts";
import { syncFileRange } from "../../sys/files/io.ts";
import { sleepSync } from "../../sys/process/clock.ts";
import { currentSize, type PagedFile } from "../file.ts";
import { difference, overlap, type Span, subtract, wholePages } from "../span.ts";
import { drop } from "./drop.ts";
import { canUseCachestat, countPagesOfAll } from "./measure.ts";

const FIRST_POLL_MS = 0.1;
const MAX_POLL_MS = 2;
/** A page that was busy is skipped by one start of the write-back, and so needs another. */
const MAX_ROUNDS = 3;
/** Write-back that has stood still for this long is not waited for any more. */
const MAX_STALL_MS = 30_000;
/** The limit where write-back cannot be told from pages that stay for good, such as mapped ones. */
const MAX_BLIND_STALL_MS = 1000;

/** Another process's `sync` has been seen to hold pages for up to 11 ms on a busy machine. */
const MAX_HELD_MS = 30;

/** Waits until a count is 0, or has not fallen for some time. */
function waitForZero(count: () => number | null, maxStallMs: number): void {
  let least = Infinity;
  let deadline = 0;
  let pollMs = FIRST_POLL_MS;
  for (let left = count(); left; left = count()) {
    if (left < least) deadline = performance.now() + maxStallMs;
    else if (performance.now() > deadline) return;
    least = Math.min(least, left);
    sleepSync(pollMs);
    pollMs = Math.min(2 * pollMs, MAX_POLL_MS);
  }
}

/**
 * Goes on dropping, for a moment, some pages whose write-back has just ended. Whoever else has waited for
 * them, as in a `sync`, holds up to 31 folios until it gets a core again, and the kernel skips those.
 */
export function dropOnceReleased(
  file: PagedFile,
  spans: readonly Span[],
  dropAgain: () => void,
): void {
  // Without cachestat, counting is slow, and the file may be on a tmpfs under an overlay.
  if (file.storage === "memory" || !canUseCachestat(file)) return;
  function countClean(): number {
    const { cached, dirty, writeback } = countPagesOfAll(file, spans);
    return Math.max(0, Number(cached) - Number(dirty) - Number(writeback));
  }
  if (countClean() === 0) return;
  waitForZero(() => {
    dropAgain();
    return countClean();
  }, MAX_HELD_MS);
}

/** Starts the write-back of some spans. On overlayfs that does nothing. */
export function startWriteBack({ fd }: PagedFile, spans: readonly Span[]): void {
  for (const { start, end } of spans) syncFileRange(fd, start, end - start, "start");
}

/** Returns the parts of some spans that are stored, or all of them if the file system cannot tell. */
function storedParts(file: PagedFile, spans: readonly Span[]): readonly Span[] {
  if (spans.length === 0) return spans;
  const hull = { start: spans[0]!.start, end: spans.at(-1)!.end };
  const stored = storedExtents(file.fd, hull);
  if (typeof stored === "number") {
    const isRefused = isError(
      stored,
      "EOPNOTSUPP",
      "ENOTTY",
      "EINVAL",
      "ENOSYS",
      "EPERM",
      "EACCES",
    );
    // Any other error may be that of a disk which fails.
    return isRefused ? spans : [];
  }
  // A folio may reach past the end of the file, where nothing has to be stored.
  const unstored = overlap(subtract(hull, stored), [{ start: 0, end: currentSize(file) }]);
  return difference(spans, wholePages(unstored, pageSize()));
}

/** Drops the pages that have been stored by now, and starts the write-back of the others. */
export function dropStored(file: PagedFile, spans: readonly Span[]): void {
  for (const span of storedParts(file, spans)) drop(file, span);
  startWriteBack(file, spans);
}

/** Drops some spans once they have been stored. A write error stays for the program to meet. */
export function dropOnceWritten(file: PagedFile, spans: readonly Span[]): void {
  function dropAndCount(): ReturnType<typeof countPagesOfAll> {
    dropStored(file, spans);
    return countPagesOfAll(file, spans);
  }
  if (file.storage === "memory") return;
  let counts = dropAndCount();
  if (counts.cached === 0) return;
  if (counts.writeback !== null) {
    for (let round = 0; round < MAX_ROUNDS && counts.cached; round++) {
      waitForZero(() => countPagesOfAll(file, spans).writeback, MAX_STALL_MS);
      counts = dropAndCount();
    }
    if (counts.cached) {
      dropOnceReleased(file, spans, () => dropStored(file, spans));
    }
    return;
  }
  // Without cachestat, FIEMAP waits for the whole file, and leaves the error. NFS and FUSE refuse it.
  const synced = syncByFiemap(file.fd);
  if (synced === 0 || isError(synced, "EIO", "ENOSPC")) dropAndCount();
  else waitForZero(() => dropAndCount().cached, MAX_BLIND_STALL_MS);
}
