/**
 * Four functions of `node:fs` that leave the page cache as they found it. Each has the arguments,
 * results, events and errors of its namesake, so only the import has to change.
 *
 * On Deno the advice needs `--allow-ffi`. Without FFI, the runtime does the work, and fills the cache.
 *
 * @example
 * ```ts
 * import { readFileSync, writeFileSync } from "@pagecache/fadvise/fs";
 *
 * writeFileSync("data.bak", readFileSync("data.bin"), { atomic: true });
 * ```
 *
 * @module
 */
import type fs from "node:fs";
import type { AtomicOption } from "./arguments.ts";
import * as readFile from "./read_file.ts";
import * as readStream from "./read_stream.ts";
import * as writeFile from "./write_file.ts";
import * as writeStream from "./write_stream.ts";

export type { AtomicOption };

/** Reads a file as a Node stream. Pages that were cached stay, and the rest are dropped behind it. */
export const createReadStream: typeof fs.createReadStream = readStream.createReadStream;

/**
 * Writes a file as a Node stream, and drops the pages behind it. With `atomic`, only `end()` replaces
 * the file, and `destroy()` keeps the old one.
 */
export const createWriteStream: (
  path: fs.PathLike,
  options?:
    | BufferEncoding
    | (Exclude<Parameters<typeof fs.createWriteStream>[1], string | undefined> & AtomicOption),
) => fs.WriteStream = writeStream.createWriteStream;

/** Reads a whole file. Pages that were cached stay, and the rest are gone when it returns. */
export const readFileSync: typeof fs.readFileSync = readFile.readFileSync;

/** Writes a whole file, and drops its pages. With `atomic`, a failure keeps the old file. */
export const writeFileSync: (
  file: fs.PathOrFileDescriptor,
  data: Parameters<typeof fs.writeFileSync>[1],
  options?: fs.WriteFileOptions | (Exclude<fs.WriteFileOptions, string | null> & AtomicOption),
) => void = writeFile.writeFileSync;
