import { type ByteRange, checkOptions, RANGE_RULES } from "../input/arguments.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { runJob } from "./run_job.ts";

/**
 * Lists the cached parts of a file or block device, in bytes: in order, merged, and cut to the
 * range and the file's size.
 *
 * The answer is null where the kernel will not tell: for a file that you neither own nor may
 * write, or that is open only for writing. On Deno this needs `--allow-ffi`, and for a path
 * `--allow-read`.
 *
 * @example
 * ```ts
 * import { cachedRanges, prefetch } from "@pagecache/fadvise";
 *
 * const hot = await cachedRanges("data.bin") ?? [];
 * // Later, perhaps after a restart:
 * await prefetch("data.bin", { ranges: hot });
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, or the file is a directory, a FIFO or a socket.
 */
export async function cachedRanges(
  file: FileRef,
  range: ByteRange = {},
): Promise<{ offset: number; length: number }[] | null> {
  const checked = parseFile("measure", file);
  checkOptions("measure", checked, range, RANGE_RULES);
  const { offset, length } = range;
  const { cachedSpans } = await runJob("measure", checked, { action: "ranges", offset, length });
  return cachedSpans?.map(({ start, end }) => ({ offset: start, length: end - start })) ?? null;
}
