import { statSync } from "node:fs";
import { advise } from "../core/advise.ts";
import { perform } from "../workers/pool.ts";
import { patiently } from "../async/abort.ts";
import { refOf } from "../input/access.ts";
import { type ByteRange, checkOptions, isOffset, RANGE, show } from "../input/arguments.ts";
import { cannot, explain } from "../input/error.ts";
import {
  type FileRef,
  isDescriptor,
  type OpenFile,
  parseFile,
  type Target,
} from "../input/file_ref.ts";
import { fromRuntime, SystemFailure } from "../sys/errno.ts";
import { ADVICE, fadvise as call, variant } from "../sys/fadvise.ts";
import { libc } from "../sys/libc.ts";
import { despiteLease } from "../sys/open.ts";
import { fsPath } from "../sys/path_bytes.ts";
import { kindOf, requirePages } from "../sys/stat.ts";

/** What a program means to do with a file. */
export type Advice = "normal" | "sequential" | "random" | "noreuse" | "willneed" | "dontneed";

/** A switch folds to a constant, where a lookup in a table would add 3% to `fadviseSync`. */
function valueOf(advice: Advice): number | undefined {
  switch (advice) {
    case "normal":
      return ADVICE.normal;
    case "sequential":
      return ADVICE.sequential;
    case "random":
      return ADVICE.random;
    case "noreuse":
      return ADVICE.noreuse;
    case "willneed":
      return ADVICE.willneed;
    case "dontneed":
      return ADVICE.dontneed;
  }
}

function prepare(target: Target, advice: Advice, range?: ByteRange): Parameters<typeof advise> {
  const value = valueOf(advice);
  const refuse = (why: string): Error =>
    new TypeError(`${cannot("advise", target)} as ${show(advice)}: ${why}`);
  if (value === undefined) throw refuse(`the advices are ${Object.keys(ADVICE).join(", ")}`);
  if (target.path !== undefined && advice !== "willneed" && advice !== "dontneed") {
    throw refuse("that advice lasts only while a file is open, so pass an open file");
  }
  checkOptions("advise", target, range, RANGE);
  const { offset = 0, length = 0 } = range ?? {};
  variant();
  const ref = refOf(target);
  // The core can tell what a path is only on Linux.
  if (typeof ref === "string" && !libc().abi.linux) {
    requirePages(kindOf(statSync(fsPath(ref)).mode));
  }
  return [ref, offset, length, value];
}

/**
 * Advises the kernel about an open file: one `posix_fadvise` call, off the event loop.
 *
 * Success does not mean that anything happened. `"willneed"` loads only a few MiB, and
 * `"dontneed"` skips dirty pages: `prefetch` and `evict` finish those jobs. A `length` of 0 runs
 * to the end of the file. On Deno this needs `--allow-ffi`.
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
 * @throws {FadviseError} If the system refuses, or has no such call (`ENOSYS`).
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
  const target = parseFile("advise", file);
  try {
    const args = prepare(target, advice, range);
    await patiently(() => perform("advise", ...args), undefined);
  } catch (error) {
    throw explain(fromRuntime(error, "stat"), "advise", target);
  }
}

/** Set once a descriptor has gone the long way, which checks that this system can take one. */
let takesDescriptors = false;

/**
 * {@linkcode fadvise} on this thread. `"willneed"` and `"dontneed"` can block it for a long time.
 *
 * @example
 * ```ts
 * import { closeSync, openSync } from "node:fs";
 * import { fadviseSync } from "@pagecache/fadvise";
 *
 * const fd = openSync("data.bin", "r");
 * fadviseSync(fd, "willneed", { offset: 0, length: 128 * 1024 });
 * closeSync(fd);
 * ```
 */
export function fadviseSync(file: OpenFile, advice: Advice, range?: ByteRange): void;
/** Gives one of the two advices that outlast an open file, so that a path will do. */
export function fadviseSync(
  file: FileRef,
  advice: "willneed" | "dontneed",
  range?: ByteRange,
): void;
export function fadviseSync(file: FileRef, advice: Advice, range?: ByteRange): void {
  // The common case allocates nothing, and so costs little more than the call from C.
  const isPlain = range === undefined ||
    (range?.constructor === Object && !("start" in range) && !("end" in range));
  if (takesDescriptors && isDescriptor(file) && isPlain) {
    const value = valueOf(advice);
    const offset = range?.offset === undefined ? 0 : range.offset;
    const length = range?.length === undefined ? 0 : range.length;
    if (value !== undefined && isOffset(offset) && isOffset(length)) {
      const error = call(file, offset, length, value);
      if (error === 0) return;
      throw explain(new SystemFailure(error, "posix_fadvise"), "advise", { fd: file });
    }
  }
  const target = parseFile("advise", file);
  try {
    const args = prepare(target, advice, range);
    despiteLease(() => advise(...args));
  } catch (error) {
    throw explain(fromRuntime(error, "stat"), "advise", target);
  }
  takesDescriptors ||= target.fd !== undefined;
}
