/**
 * Drops pages that may be dirty, without taking a write error from the kernel.
 *
 * The kernel keeps such an error for later opens of the file only until somebody has seen it. `fsync`,
 * `fdatasync` and a waiting `sync_file_range` all see it, on any descriptor. So code that has nobody to
 * report an error to only starts the write-back, and then watches the pages.
 */

import { syncByFiemap } from "../../sys/files/io.ts";
import { sleepSync } from "../../sys/process/clock.ts";
import type { PagedFile } from "../file.ts";
import type { Span } from "../span.ts";
import { drop } from "./drop.ts";
import { countPagesOfAll } from "./measure.ts";

const FIRST_POLL_MS = 0.1;
const MAX_POLL_MS = 2;
/** A page that was busy is skipped by one start of the write-back, and so needs another. */
const MAX_ROUNDS = 3;
/** Write-back that has stood still for this long is not waited for any more. */
const MAX_STALL_MS = 30_000;
/** The limit where write-back cannot be told from pages that stay for good, such as mapped ones. */
const MAX_BLIND_STALL_MS = 1000;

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

/** Drops some spans once they have been written back. A write error stays for the program to meet. */
export function dropOnceWritten(file: PagedFile, spans: readonly Span[]): void {
  function dropAndCount(): ReturnType<typeof countPagesOfAll> {
    for (const span of spans) drop(file, span);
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
    return;
  }
  // Without cachestat, FIEMAP waits for the whole file, and leaves the error. NFS and FUSE refuse it.
  if (syncByFiemap(file.fd) === 0) dropAndCount();
  else waitForZero(() => dropAndCount().cached, MAX_BLIND_STALL_MS);
}
