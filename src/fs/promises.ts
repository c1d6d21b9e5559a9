/**
 * Three functions of `node:fs/promises` that leave the page cache as they found it. Each has the
 * arguments, results and errors of its namesake, so only the import has to change.
 *
 * On Deno the advice needs `--allow-ffi`. Without FFI, the runtime does the work, and fills the cache.
 *
 * @example
 * ```ts
 * import { readFile, writeFile } from "@pagecache/fadvise/fs/promises";
 *
 * await writeFile("data.bak", await readFile("data.bin"), { atomic: true });
 * ```
 *
 * @module
 */
import type fs from "node:fs/promises";
import type { AtomicOption } from "./arguments.ts";
import * as openFile from "./open.ts";
import * as read from "./read_file.ts";
import * as write from "./write_file.ts";

export type { AtomicOption };

/** Reads a whole file. Pages that were cached stay, and the rest are gone when it resolves. */
export const readFile: typeof fs.readFile = read.readFile;

/**
 * Opens a file as the runtime's own `FileHandle`. What is read or written through it is dropped behind,
 * and all of it has gone once `close()` resolves. Pages that were cached stay.
 */
export const open: typeof fs.open = openFile.open;

/** Writes a whole file, and drops its pages. With `atomic`, a failure or an abort keeps the old file. */
export const writeFile: (
  file: Parameters<typeof fs.writeFile>[0],
  data: Parameters<typeof fs.writeFile>[1],
  options?:
    | Parameters<typeof fs.writeFile>[2]
    | (Exclude<Parameters<typeof fs.writeFile>[2], string | null | undefined> & AtomicOption),
) => Promise<void> = write.writeFile;
