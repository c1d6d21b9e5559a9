import { Buffer } from "node:buffer";
import type { DestinationOptions } from "../core/replace/destination.ts";
import { checkOptions } from "../input/arguments.ts";
import { cannot } from "../input/error.ts";
import { anchor, type FileRef, parseFile } from "../input/file_ref.ts";
import { FOREIGN_WRITE_OPTIONS } from "../input/foreign_options.ts";
import { newTemporaryName } from "./temporary_names.ts";
import { UnderlyingSink } from "./underlying_sink.ts";

/** Options for {@linkcode writeUncached}. */
export interface WriteOptions {
  /** Write at the end. Otherwise a path is emptied, and an open file is written at its position. */
  append?: boolean;
  /** Replace a path only by a clean `close()`. Until then, and after a failure, it stays whole. */
  atomic?: boolean;
  /** The permissions of a new file, before the umask. Default: `0o666`. */
  mode?: number;
  /** Make the data, and a path's name, durable before `close()` resolves. */
  sync?: boolean;
  /** Errors the stream with the signal's reason. What was written stays, unless `atomic`. */
  signal?: AbortSignal;
}

/** Options of `node:fs` that mean the same here. */
interface NodeWriteOptions {
  encoding?: BufferEncoding | "buffer" | null;
  flush?: boolean;
}

const RULES = {
  ...FOREIGN_WRITE_OPTIONS,
  append: "boolean",
  encoding: "encoding",
  atomic: "boolean",
  mode: { min: 0, max: 0o7777 },
  sync: "boolean",
  signal: "signal",
} as const;

/**
 * Writes a file, writing back and dropping behind itself. After `close()` nothing that it wrote is
 * cached, unless that was under 1 MiB in all.
 *
 * A string is written as UTF-8. Writes run behind the producer, so a `FadviseError` may come from
 * a later write or from `close()`. On Deno a path needs `--allow-write`, and the advice
 * `--allow-ffi`.
 *
 * @example
 * ```ts
 * import { readUncached, writeUncached } from "@pagecache/fadvise";
 *
 * await readUncached("data.bin").pipeTo(writeUncached("all.bin", { append: true, sync: true }));
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 */
export function writeUncached(
  file: FileRef,
  options: WriteOptions = {},
): WritableStream<Uint8Array | string> {
  const checked = parseFile("write", file);
  checkOptions("write", checked, options, RULES);
  const { append, atomic, mode, sync, signal } = options;
  const { encoding, flush } = options as NodeWriteOptions;
  if (atomic && (append || checked.path === undefined)) {
    const problem = append ? "cannot be joined with append" : "needs a path";
    const start = cannot("write", checked);
    throw new TypeError(`${start} as atomic replaces a whole file, so it ${problem}`);
  }
  const inPlaceMethod = append ? "append" : "truncate";
  const destination: DestinationOptions = {
    method: atomic ? "atomic" : inPlaceMethod,
    mode: mode === undefined ? undefined : Number(mode),
    sync: sync ?? flush === true,
    temporaryName: newTemporaryName(),
  };
  const textEncoding = encoding && Buffer.isEncoding(encoding) ? encoding : "utf8";
  const sink = new UnderlyingSink(anchor(checked), destination, textEncoding, signal);
  // happy-dom, for one, puts a class of its own in the place of the global one.
  const streams = process.getBuiltinModule("node:stream/web") as unknown as typeof globalThis;
  return new streams.WritableStream<Uint8Array | string>(sink);
}
