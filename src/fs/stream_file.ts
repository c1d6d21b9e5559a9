/**
 * Opens and closes the file of a Node stream. The runtime does both, so that `stream.fd` works with
 * all of `node:fs`. This adds only that a relative path keeps its meaning, and the process its locks.
 */
import fs from "node:fs";
import { promisify } from "node:util";
import { toPathOrFd } from "../input/access.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { byNameUnder } from "../input/working_directory.ts";
import { check } from "../sys/errno.ts";
import { workingDirectoryName } from "../sys/files/held_directory.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { hasKeptDescriptors } from "../sys/locks/kept_descriptors.ts";
import { runOnWorker } from "../workers/pool.ts";
import { parseFlags } from "./arguments.ts";
import { toNodeError } from "./errors.ts";

/** How a call of `node:fs` reports its end. */
export type Callback<Result = void> = (error: Error | null, result?: Result) => void;

/** Reports the end of some work. What the callback throws is uncaught, as it is with `node:fs`. */
export function callBack<Result>(work: Promise<Result>, callback: Callback<Result>): void {
  work.then(
    (result) => process.nextTick(callback, null, result),
    (error) => process.nextTick(callback, error),
  );
}

async function reuseKept(
  file: AnchoredFile,
  flags: number | undefined,
): Promise<number | undefined> {
  if (flags === undefined || !hasKeptDescriptors()) return undefined;
  if (flags !== fs.constants.O_RDONLY) toPathOrFd(file, "write");
  const path = toPathOrFd(file, flags & fs.constants.O_WRONLY ? "write" : "read") as string;
  return await runOnWorker("reuseKept", path, flags, "runtime");
}

async function open(
  file: AnchoredFile,
  given: fs.PathLike,
  flags: fs.OpenMode,
  mode: fs.Mode,
): Promise<number> {
  const { cwd } = file;
  const openByRuntime = (path: fs.PathLike): Promise<number> =>
    promisify(fs.open)(path, flags, mode);
  try {
    const kept = await reuseKept(file, parseFlags(flags));
    if (kept !== undefined) return kept;
    if (cwd.name === undefined) return await openByRuntime(given);
    return await openByRuntime(fsPath(byNameUnder(cwd, file.path!))).catch((error) => {
      if (cwd.name !== workingDirectoryName()) throw error;
      // The error is to name the path as it was given, and that may also need fewer permissions.
      return openByRuntime(given);
    });
  } finally {
    cwd.release();
  }
}

/** Closes a descriptor that was opened here, unless that would drop a lock. */
export async function closeOwn(fd: number): Promise<void> {
  try {
    const result = await runOnWorker("keepIfLocked", fd, "runtime");
    if (result === undefined) await promisify(fs.close)(fd);
    else check(result, "close");
  } catch (error) {
    throw toNodeError(error, "close");
  }
}

/** Returns the `fs` option for a stream that opens a path. */
export function fileOperations(file: AnchoredFile): Record<string, unknown> {
  const { read, write, writev, fsync } = fs;
  return {
    open: (given: fs.PathLike, flags: fs.OpenMode, mode: fs.Mode, callback: Callback<number>) =>
      callBack(open(file, given, flags, mode), callback),
    close: (fd: number, callback: Callback) => callBack(closeOwn(fd), callback),
    read,
    write,
    writev,
    fsync,
  };
}

/** Returns a stream's options with another `fs`. Those that the given ones inherit count too. */
export function withOperations(given: object, operations: Record<string, unknown>): never {
  const options: Record<string, unknown> = {};
  for (const name in given) options[name] = given[name as never];
  return { ...options, fs: operations } as never;
}
