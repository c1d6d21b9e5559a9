import { statSync } from "node:fs";
import { watchKeptDescriptors } from "../async/kept_watch.ts";
import { retryWhileBusy, retryWhileBusySync } from "../async/retry.ts";
import { advise } from "../core/advise.ts";
import { toPathOrFd } from "../input/access.ts";
import { type ByteRange, checkOptions, isOffset, RANGE_RULES, show } from "../input/arguments.ts";
import { cannot, toPublicError } from "../input/error.ts";
import {
  type CheckedFile,
  type FileRef,
  isDescriptor,
  type OpenFile,
  parseFile,
  whileAnchored,
} from "../input/file_ref.ts";
import { FOREIGN_ADVICE_OPTIONS } from "../input/foreign_options.ts";
import { ADVICE, fadvise as callFadvise, fadviseAsync, variant } from "../sys/cache/fadvise.ts";
import { fromRuntimeError, SystemError } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { kindOf, requirePages } from "../sys/files/file_kind.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { runOnWorker } from "../workers/pool.ts";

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

type AdviseArguments = Parameters<typeof advise>;

const RULES = { ...RANGE_RULES, ...FOREIGN_ADVICE_OPTIONS };

/** The other four advices only set a mode on an open file, and never wait. */
export function actsOnPages(advice: Advice): advice is "willneed" | "dontneed" {
  return advice === "willneed" || advice === "dontneed";
}

function checkArguments(file: CheckedFile, advice: Advice, range?: ByteRange): AdviseArguments {
  const value = valueOf(advice);
  const adviceError = (reason: string): Error =>
    new TypeError(`${cannot("advise", file)} as ${show(advice)}: ${reason}`);
  if (value === undefined) throw adviceError(`the advices are ${Object.keys(ADVICE).join(", ")}`);
  if (file.path !== undefined && !actsOnPages(advice)) {
    throw adviceError("that advice lasts only while a file is open, so pass an open file");
  }
  checkOptions("advise", file, range, RULES);
  // This throws if the system has no such call.
  variant();
  const pathOrFd = toPathOrFd(file);
  // The core can tell what a path is only on Linux.
  if (typeof pathOrFd === "string" && !libc().abi.linux) {
    requirePages(kindOf(statSync(fsPath(pathOrFd)).mode));
  }
  return [pathOrFd, range?.offset ?? 0, range?.length ?? 0, value];
}

/** Uses the runtime's own threads where it can, as a worker is costly to start. */
async function adviseOffThread(...args: AdviseArguments): Promise<void> {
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
  const checked = parseFile("advise", file);
  try {
    if (!actsOnPages(advice)) return advise(...checkArguments(checked, advice, range));
    await whileAnchored(checked, (file) => adviseOffThread(...checkArguments(file, advice, range)));
  } catch (error) {
    throw toPublicError(fromRuntimeError(error, "stat"), "advise", checked);
  }
}

/** Set once a descriptor has passed all the checks, which shows that this system can take one. */
let takesDescriptors = false;

function isPlainRange(range: ByteRange | undefined): boolean {
  if (range === undefined) return true;
  return range?.constructor === Object && !("start" in range || "end" in range || "len" in range);
}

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
  if (takesDescriptors && isDescriptor(file) && isPlainRange(range)) {
    const value = valueOf(advice);
    const offset = range?.offset === undefined ? 0 : range.offset;
    const length = range?.length === undefined ? 0 : range.length;
    if (value !== undefined && isOffset(offset) && isOffset(length)) {
      const error = callFadvise(file, offset, length, value);
      if (error === 0) return;
      throw toPublicError(new SystemError(error, "posix_fadvise"), "advise", { fd: file });
    }
  }
  const checked = parseFile("advise", file);
  try {
    const args = checkArguments(checked, advice, range);
    retryWhileBusySync(() => advise(...args));
    watchKeptDescriptors();
  } catch (error) {
    throw toPublicError(fromRuntimeError(error, "stat"), "advise", checked);
  }
  takesDescriptors ||= checked.fd !== undefined;
}
