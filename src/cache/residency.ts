import type { JobResult } from "../core/pages/job.ts";
import type { StatusRequest } from "../core/pages/status.ts";
import { checkOptions } from "../input/arguments.ts";
import { type CheckedFile, type FileRef, parseFile } from "../input/file_ref.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { runJob, runJobSync } from "./run_job.ts";
import { type ByteRanges, RANGES_RULES, selectionOf } from "./selection.ts";

/** How much of a range is in the page cache. A count is null where the kernel will not tell. */
export interface Residency {
  /** The size of the whole file, in bytes. */
  size: number;
  /** The size of a page, in bytes. */
  pageSize: number;
  /** The pages of the file that the range touches. */
  pages: number;
  /** The pages in the cache. Null for a file that the caller neither owns nor may write. */
  cached: number | null;
  /** The pages that are changed and not yet written. This and the counts below need `cachestat`. */
  dirty: number | null;
  /** The pages that are being written now. */
  writeback: number | null;
  /** The pages that memory pressure pushed out. */
  evicted: number | null;
  /** The pages pushed out so lately that more memory would have kept them. */
  recentlyEvicted: number | null;
  /** Present on FUSE and ZFS, whose own cache these figures do not show. */
  reason?: "own-cache";
}

function requestFor(checked: CheckedFile, range: ByteRanges = {}): StatusRequest {
  checkOptions("measure", checked, range, RANGES_RULES);
  return { action: "status", ...selectionOf("measure", checked, range) };
}

function toResidency({ size, pages, counts, reason }: JobResult): Residency {
  const figures = { size, pageSize: pageSize(), pages, ...counts };
  return reason === "own-cache" ? { ...figures, reason } : figures;
}

/**
 * Measures how much of a file or block device is cached, without changing that.
 *
 * `cached` is null for a file that you neither own nor may write. On Deno this needs
 * `--allow-ffi`, and for a path `--allow-read`.
 *
 * @example
 * ```ts
 * import { residency } from "@pagecache/fadvise";
 *
 * const { cached, pages } = await residency("data.bin");
 * console.log(`${cached ?? "?"} of ${pages} pages`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, or the file is a directory, a FIFO or a socket.
 */
export async function residency(file: FileRef, range?: ByteRanges): Promise<Residency> {
  const checked = parseFile("measure", file);
  return toResidency(await runJob("measure", checked, requestFor(checked, range)));
}

/**
 * {@linkcode residency} on this thread.
 *
 * @example
 * ```ts
 * import { residencySync } from "@pagecache/fadvise";
 *
 * const isHeaderHot = residencySync("data.bin", { length: 100 }).cached === 1;
 * ```
 */
export function residencySync(file: FileRef, range?: ByteRanges): Residency {
  const checked = parseFile("measure", file);
  return toResidency(runJobSync("measure", checked, requestFor(checked, range)));
}
