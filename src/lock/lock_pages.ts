/// <reference lib="esnext.disposable" preserve="true" />
import { runJob } from "../cache/run_job.ts";
import { measureRoom, requireRoom, unlock } from "../core/pages/lock.ts";
import { perform } from "../workers/pool.ts";
import { type ByteRange, checkOptions, RANGE } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { SystemFailure } from "../sys/errno.ts";

/** Options for {@linkcode lockPages}. */
export interface LockOptions extends ByteRange {
  /** Stops the loading. It does not release a lock that has been taken. */
  signal?: AbortSignal;
}

/** Pages that are held in memory. */
export interface PageLock extends AsyncDisposable {
  /** How many. */
  readonly pages: number;
  /** Lets them go. A second call does nothing. */
  release(): Promise<void>;
}

/** The bytes of the locks that are being taken, which the kernel's figures do not show yet. */
let promised = 0;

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
  const target = parseFile("lock", file);
  checkOptions("lock", target, options, { ...RANGE, signal: "signal" });
  const { offset, length, signal } = options;
  const { total } = await runJob("lock", target, { action: "status", offset, length }, { signal });
  promised += total;
  try {
    requireRoom(measureRoom(), promised, 1);
    const order = { action: "lock", offset, length: total } as const;
    const { pages, mapping, reason } = await runJob("lock", target, order, { signal });
    let releasing: Promise<void> | undefined;
    const release = (): Promise<void> => releasing ??= perform("unlock", mapping);
    if (reason !== "truncated") return { pages, release, [Symbol.asyncDispose]: release };
    unlock(mapping);
    throw new SystemFailure("EIO", "mlock", "it shrank while it was being locked");
  } catch (error) {
    throw explain(error, "lock", target);
  } finally {
    promised -= total;
  }
}
