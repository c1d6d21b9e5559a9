/**
 * Recognises the arguments of `node:fs`. Whatever is not recognised is handed to the runtime's own
 * function, so a bad argument gets exactly the error that it would have got there.
 */
import { Buffer } from "node:buffer";
import { constants } from "node:fs";
import type { DestinationOptions } from "../core/replace/destination.ts";
import { show } from "../input/arguments.ts";
import { type CheckedFile, isDescriptor, isPath, parsePath } from "../input/file_ref.ts";
import { newTemporaryName } from "../streams/temporary_names.ts";
import { unlessRefused } from "../sys/errno.ts";

/** The option that the writers have beside those of `node:fs`. */
export interface AtomicOption {
  /** Write a temporary file, and replace the path with it only at a clean end. */
  atomic?: boolean | undefined;
}

/** Options as they were given. */
export type GivenOptions = Readonly<Record<string, unknown>>;

/** The options of a function that reads or writes a whole file. */
export interface FileOptions {
  readonly encoding: BufferEncoding | undefined;
  readonly flags: number;
  readonly mode: number;
  readonly flush: boolean;
  readonly signal: AbortSignal | undefined;
}

const DEFAULT_MODE = 0o666;
const MAX_MODE = 2 ** 32 - 1;
/** A flag of `open` as text, such as `r`, `a+` or `wx`. An `x` or an `s` may also come first. */
const FLAG_TEXT = /^(r|w|a|rs|sr|wx|xw|ax|xa|as|sa)\+?$/;

/** The options of the functions on whole files that we know what to do with. */
const KNOWN_OPTIONS = ["encoding", "flag", "mode", "flush", "signal", "atomic"];

/** Whether we know all of some options. A later runtime may have more. */
export function areAllKnown(given: GivenOptions): boolean {
  for (const name in given) {
    if (given[name] !== undefined && !KNOWN_OPTIONS.includes(name)) return false;
  }
  return true;
}

/** Returns the options as an object, or undefined if they are of no known form. */
export function toObject(options: unknown): GivenOptions | undefined {
  if (options === undefined || options === null) return {};
  if (typeof options === "string") return { encoding: options };
  return typeof options === "object" ? options as GivenOptions : undefined;
}

/** Returns the flags of `open` that a text or a number stands for. */
export function parseFlags(flags: unknown): number | undefined {
  if (isDescriptor(flags)) return flags;
  if (typeof flags !== "string" || !FLAG_TEXT.test(flags)) return undefined;
  const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_SYNC, O_TRUNC, O_WRONLY } = constants;
  let value = flags.includes("r") ? O_RDONLY : O_WRONLY;
  if (flags.includes("+")) value = O_RDWR;
  if (flags.includes("w")) value |= O_CREAT | O_TRUNC;
  if (flags.includes("a")) value |= O_CREAT | O_APPEND;
  if (flags.includes("x")) value |= O_EXCL;
  if (flags.includes("s")) value |= O_SYNC;
  return value;
}

function parseMode(mode: unknown): number | undefined {
  const value = typeof mode === "string" && /^[0-7]+$/.test(mode) ? parseInt(mode, 8) : mode;
  const isMode = Number.isInteger(value) && (value as number) >= 0 && (value as number) <= MAX_MODE;
  return isMode ? (value as number) % 0o10000 : undefined;
}

/** Returns the options with their defaults, or undefined if any is bad. */
export function parseOptions(
  given: GivenOptions | undefined,
  defaultFlag: string,
): FileOptions | undefined {
  if (!given) return undefined;
  const encoding = given.encoding || undefined;
  const flags = parseFlags(given.flag ?? defaultFlag);
  const mode = parseMode(given.mode ?? DEFAULT_MODE);
  const flush = given.flush ?? false;
  const { signal } = given;
  if (encoding !== undefined && !Buffer.isEncoding(encoding as string)) return undefined;
  if (flags === undefined || mode === undefined || typeof flush !== "boolean") return undefined;
  if (signal !== undefined && !(signal instanceof AbortSignal)) return undefined;
  return { encoding: encoding as BufferEncoding | undefined, flags, mode, flush, signal };
}

/** Returns the file that a path names, or undefined if it is no good path. */
export function parseFsPath(path: unknown): CheckedFile | undefined {
  // To node:fs a lone surrogate is U+FFFD, and not a byte that is no UTF-8.
  const name = typeof path === "string" ? path.toWellFormed() : path;
  return isPath(name) ? unlessRefused(() => ({ path: parsePath("open", name) })) : undefined;
}

/** Returns a path or a descriptor, or undefined for anything else. */
export function parsePathOrFd(file: unknown): CheckedFile | undefined {
  return isDescriptor(file) ? { fd: file } : parseFsPath(file);
}

/** Returns a path or an open `FileHandle`, whose class no runtime exports, or else undefined. */
export function parsePathOrHandle(file: unknown): CheckedFile | undefined {
  const { fd, readFile } = Object(file) as { fd?: unknown; readFile?: unknown };
  return isDescriptor(fd) && typeof readFile === "function"
    ? { fd, handle: file as { fd: number } }
    : parseFsPath(file);
}

/** Returns the bytes of a string or a view, or undefined for anything else. */
export function toBytes(
  data: unknown,
  encoding: BufferEncoding | undefined,
): Uint8Array | undefined {
  if (typeof data === "string") return Buffer.from(data, encoding);
  if (!ArrayBuffer.isView(data)) return undefined;
  return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
}

/** Returns the error for arguments with which a file cannot be replaced in one step. */
export function atomicError(problem: string): TypeError {
  const error = new TypeError(`The option "atomic" replaces a whole file, so it ${problem}`);
  return Object.assign(error, { code: "ERR_INVALID_ARG_VALUE" });
}

/** Whether `atomic` is set. */
export function isAtomic(given: GivenOptions | undefined): boolean {
  const atomic = given?.atomic ?? false;
  if (typeof atomic === "boolean") return atomic;
  const error = new TypeError(`The option "atomic" must be a boolean: received ${show(atomic)}`);
  throw Object.assign(error, { code: "ERR_INVALID_ARG_TYPE" });
}

/** Returns how to write a file in place. */
export function inPlace({ flags, mode, flush }: FileOptions): DestinationOptions {
  return { method: "open", flags, mode, sync: flush };
}

/** Returns how to replace a file. It throws for bad arguments, as the runtime would write in place. */
export function atomically(
  file: CheckedFile | undefined,
  options: FileOptions | undefined,
): DestinationOptions {
  if (file?.path === undefined) throw atomicError("needs a path");
  if (!options) throw atomicError("needs a valid encoding, flag, mode, flush and signal");
  const { flags, mode, flush } = options;
  const noClobber = flags === parseFlags("wx");
  if (!noClobber && flags !== parseFlags("w")) throw atomicError('takes no flag but "w" or "wx"');
  return { method: "atomic", mode, sync: flush, noClobber, temporaryName: newTemporaryName() };
}
