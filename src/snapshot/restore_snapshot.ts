import { checkOptions } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { holdWorkingDirectory } from "../input/working_directory.ts";
import type { RestoreOptions, RestoreTotal } from "./restore_types.ts";
import { runRestore } from "./run_restore.ts";

const RULES = {
  exact: "boolean",
  rate: "rate",
  budget: "offset",
  signal: "signal",
  onFile: "function",
  onError: "function",
  onProgress: "function",
} as const;

/**
 * Loads exactly the ranges that a snapshot recorded, and resolves to what it measured.
 *
 * The snapshot is read and checked whole before any page is touched. A file that has gone or shrunk
 * is counted, and is no failure. On Deno this needs `--allow-ffi` and `--allow-read`.
 *
 * @example
 * ```ts
 * import { evict, restoreSnapshot, saveSnapshot } from "@pagecache/fadvise";
 *
 * await saveSnapshot("data.bin", "hot.snapshot");
 * await evict("data.bin");
 * const { after, pages } = await restoreSnapshot("hot.snapshot");
 * console.log(`${after} of ${pages} pages are back`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, or `EINVAL`, with the line, for a bad snapshot.
 */
export async function restoreSnapshot(
  from: FileRef,
  options: RestoreOptions = {},
): Promise<RestoreTotal> {
  const checked = parseFile("restore", from);
  checkOptions<Omit<RestoreOptions, "root">>("restore", checked, options, RULES);
  const cwd = holdWorkingDirectory();
  try {
    const { total } = await runRestore(from, { ...options, cwd });
    return total;
  } catch (error) {
    throw toPublicError(error, "restore", checked);
  } finally {
    cwd.release();
  }
}
