import { RateLimiter } from "../async/rate_limiter.ts";
import { checkOptions, type Progress } from "../input/arguments.ts";
import { type FileRef, parseFile, whileAnchored } from "../input/file_ref.ts";
import { FOREIGN_COPY_OPTIONS } from "../input/foreign_options.ts";
import { newTemporaryName } from "./temporary_names.ts";
import { runCopy } from "./run_copy.ts";

/** Options for {@linkcode copyUncached}. */
export interface CopyOptions {
  /** With false, the destination itself is written, for a mount that has no rename. Default: true. */
  atomic?: boolean;
  /** Make the copy, and its name, durable before the promise resolves. */
  sync?: boolean;
  /** Also keep the times and the extended attributes and, where that is allowed, the owner. */
  preserve?: boolean;
  /** The most bytes to copy in a second. Holes and shared extents do not count. */
  rate?: number;
  /** Stops the copy. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called as the copy grows. For a source of unknown size, `total` is `done`. */
  onProgress?: (progress: Progress) => void;
}

const RULES = {
  ...FOREIGN_COPY_OPTIONS,
  atomic: "boolean",
  sync: "boolean",
  preserve: "boolean",
  rate: "rate",
  signal: "signal",
  onProgress: "function",
} as const;

/**
 * Copies a file, with its mode and its holes, and leaves the page cache as it was. Resolves to the
 * number of bytes copied, holes included.
 *
 * A path to a regular file is replaced in one step, so it gets a new inode and a failure leaves it
 * whole. A device, a pipe or an open file is written in place. On Deno this needs `--allow-read`
 * for the source, `--allow-write` for the destination's directory, and `--allow-ffi` for the advice.
 *
 * @example
 * ```ts
 * import { copyUncached } from "@pagecache/fadvise";
 *
 * const bytes = await copyUncached("data.bin", "data.bak", { sync: true });
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, the source shrinks (`EIO`), or both names are the
 * same file (`EINVAL`).
 */
export async function copyUncached(
  from: FileRef,
  to: FileRef,
  options: CopyOptions = {},
): Promise<number> {
  const source = parseFile("copy", from);
  const target = parseFile("copy to", to);
  checkOptions("copy", source, options, RULES);
  const { atomic = true, sync, preserve, rate, signal, onProgress } = options;
  const method = atomic ? "replace" : "truncate";
  const destination = { method, sync, temporaryName: newTemporaryName() } as const;
  const limiter = new RateLimiter(rate);
  return await whileAnchored(
    source,
    (from) =>
      whileAnchored(
        target,
        (to) => runCopy({ from, to, destination, limiter, preserve, signal, onProgress }),
      ),
  );
}
