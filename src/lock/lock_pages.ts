import { runJob } from "../cache/run_job.ts";
import { unlock } from "../core/pages/lock.ts";
import { measureLockLimits, requireWithinLimits } from "../core/pages/lock_limits.ts";
import { type ByteRange, checkOptions, RANGE_RULES } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { type CheckedFile, type FileRef, parseFile, whileAnchored } from "../input/file_ref.ts";
import { SystemError } from "../sys/errno.ts";
import { runOnWorker } from "../workers/pool.ts";

/** Options for {@linkcode lockPages}. */
export interface LockOptions extends ByteRange {
  /** Stops the loading. It does not release a lock that has been taken. */
  signal?: AbortSignal;
}

/** Pages that are held in memory. It is an `AsyncDisposable`, wherever TypeScript knows that type. */
export interface PageLock extends
  Record<
    SymbolConstructor extends { asyncDispose: infer Key extends symbol } ? Key : never,
    () => PromiseLike<void>
  > {
  /** How many pages are held. */
  readonly pages: number;
  /** Lets them go. A second call does nothing. */
  release(): Promise<void>;
}

/** The bytes of the locks that are being taken, which the kernel's figures do not show yet. */
let pendingBytes = 0;

function requireRoomFor(bytes: number): void {
  const limits = measureLockLimits();
  const memoryBytes = limits.memoryBytes - pendingBytes;
  requireWithinLimits({ ...limits, memoryBytes }, { bytes, mappings: 1 });
}

/**
 * Loads a range of a file or block device, and holds it in memory until it is released or the
 * process ends. It locks all or nothing.
 *
 * The lock is on the pages that the range has now: it does not follow a file that grows or is
 * replaced. An open file may be closed once this resolves. On Deno this needs `--allow-ffi`, and for
 * a path `--allow-read`.
 *
 * @example
 * ```ts
 * import { lockPages } from "@pagecache/fadvise";
 *
 * await using header = await lockPages("data.bin", { length: 1024 * 1024 });
 * console.log(`${header.pages} pages cannot be evicted`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} `ENOMEM`, with the limit and the way out, if it cannot lock all.
 */
export async function lockPages(file: FileRef, options: LockOptions = {}): Promise<PageLock> {
  const checked = parseFile("lock", file);
  checkOptions("lock", checked, options, { ...RANGE_RULES, signal: "signal" });
  return await whileAnchored(checked, (anchored) => lockFile(anchored, options));
}

async function lockFile(checked: CheckedFile, options: LockOptions): Promise<PageLock> {
  const { offset, length, signal } = options;
  const { total } = await runJob("lock", checked, { action: "status", offset, length }, { signal });
  let ownPendingBytes = 0;
  try {
    requireRoomFor(total);
    ownPendingBytes = total;
    pendingBytes += total;
    // Only what was checked is locked, even if the file has grown since.
    const request = { action: "lock", offset, length: total } as const;
    const { pages, mapping, reason } = await runJob("lock", checked, request, { signal });
    if (reason === "truncated") {
      unlock(mapping);
      throw new SystemError("EIO", "mlock", "it shrank while it was being locked");
    }
    let releasing: Promise<void> | undefined;
    const release = (): Promise<void> => {
      releasing ??= runOnWorker("unlock", mapping);
      return releasing;
    };
    return { pages, release, [Symbol.asyncDispose]: release };
  } catch (error) {
    throw toPublicError(error, "lock", checked);
  } finally {
    pendingBytes -= ownPendingBytes;
  }
}
