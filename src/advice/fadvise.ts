import { retryWhileBusy } from "../async/retry.ts";
import { advise } from "../core/advise.ts";
import type { ByteRange } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { type FileRef, type OpenFile, parseFile, whileAnchored } from "../input/file_ref.ts";
import { fadviseAsync } from "../sys/cache/fadvise.ts";
import { fromRuntimeError, SystemError } from "../sys/errno.ts";
import { runOnWorker } from "../workers/pool.ts";
import { actsOnPages, type Advice, type AdviseArguments, checkArguments } from "./advice.ts";

/** Uses the runtime's own threads where it can, as a worker is costly to start. */
async function adviseOffThread(args: AdviseArguments | undefined): Promise<void> {
  if (!args) return;
  const [file, offset, length, advice] = args;
  const call = typeof file === "number" ? fadviseAsync(file, offset, length, advice) : undefined;
  if (!call) {
    await retryWhileBusy(() => runOnWorker("advise", ...args).then(() => true));
    return;
  }
  const error = await call;
  if (error !== 0) throw new SystemError(error, "posix_fadvise");
}

/**
 * Advises the kernel about an open file: one `posix_fadvise` call that does not block the event loop.
 *
 * Success does not mean that anything happened. `"willneed"` loads only a few MiB, and
 * `"dontneed"` skips dirty pages: `prefetch` and `evict` finish those jobs. A `length` of 0 runs
 * to the end of the file. On Deno this needs `--allow-ffi`.
 *
 * On a system that has no such call, such as macOS or Windows, it checks its arguments and does nothing.
 *
 * @example
 * ```ts
 * import { open } from "node:fs/promises";
 * import { fadvise } from "@pagecache/fadvise";
 *
 * const file = await open("data.bin");
 * await fadvise(file, "random");
 * await file.close();
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument, before any system call.
 * @throws {FadviseError} If the system refuses.
 */
export function fadvise(file: OpenFile, advice: Advice, range?: ByteRange): Promise<void>;
/**
 * Gives one of the two advices that outlast an open file, so that a path will do. On Deno a path
 * also needs `--allow-read`.
 */
export function fadvise(
  file: FileRef,
  advice: "willneed" | "dontneed",
  range?: ByteRange,
): Promise<void>;
export async function fadvise(file: FileRef, advice: Advice, range?: ByteRange): Promise<void> {
  const checked = parseFile("advise", file);
  try {
    if (actsOnPages(advice)) {
      await whileAnchored(checked, (file) => adviseOffThread(checkArguments(file, advice, range)));
      return;
    }
    const args = checkArguments(checked, advice, range);
    if (args) advise(...args);
  } catch (error) {
    throw toPublicError(fromRuntimeError(error, "stat"), "advise", checked);
  }
}
