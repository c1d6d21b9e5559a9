/**
 * The file that a Node stream opens by itself. The runtime opens and closes it, so that `stream.fd` works
 * with all of `node:fs`. This adds only that a relative path keeps its meaning, that the process keeps
 * its locks, and that a stream which is dropped closes its file.
 */

import fs from "node:fs";
import { promisify } from "node:util";
import { ignore } from "../async/abort.ts";
import { type Callback, callBack } from "../async/call_back.ts";
import { toPathOrFd } from "../input/access.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { byNameUnder } from "../input/working_directory.ts";
import { ignoreErrors, isError, SystemError } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { workingDirectoryName } from "../sys/files/held_directory.ts";
import { isLocal } from "../sys/files/mounts.ts";
import { close, markOf, setMark } from "../sys/files/open.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { isOpenAs, type Stat, statFd } from "../sys/files/stat.ts";
import type { Opener } from "../sys/locks/kept_descriptors.ts";
import { keepIfLocked, reuseKept, tryOpenFile } from "../sys/locks/user_file.ts";
import { runOnWorker } from "../workers/pool.ts";
import { whileOpening } from "../workers/start.ts";
import { parseFlags } from "./arguments.ts";
import { toNodeError } from "./errors.ts";

/** The marks that are put on open files by turns. They are the real-time signals. */
const FIRST_MARK = 34;
const MARKS = 31;

/** The latest of our streams to get each number. */
const owners = new Map<number, StreamFile>();
let opens = 0;
let isInWorker: boolean | undefined;

/**
 * Closes a descriptor that was opened here, unless that would drop a lock. The check and the close come
 * in one turn, so that this thread cannot take a lock in between. Only a close that may have to wait for
 * a server is left to another thread.
 */
export function closeOwn(fd: number, opener: Opener, mayWait: boolean): Promise<void> | undefined {
  const result = keepIfLocked(fd, opener) ?? (opener === "libc" ? close(fd) : undefined);
  if (result === undefined && mayWait) return promisify(fs.close)(fd);
  if (result === undefined) fs.closeSync(fd);
  else if (result < 0) throw toNodeError(new SystemError(-result, "close"), "close");
  return undefined;
}

/** The file of one stream. It does not refer to its stream. */
export class StreamFile {
  /** Is awaited before the file is closed. */
  beforeClose: () => Promise<void> | undefined = () => undefined;
  readonly #file: AnchoredFile;
  /** It is set while the file is open, if the kernel has that file. */
  #open: { readonly fd: number; readonly stat: Stat; readonly mark: number } | undefined;
  #opener: Opener = "runtime";

  constructor(file: AnchoredFile) {
    this.#file = file;
  }

  /** What the file was when it was opened, unless it is one that only the runtime has. */
  get stat(): Stat | undefined {
    return this.#open?.stat;
  }

  /** Whether the runtime's functions may not know the descriptor. */
  get isFromLibc(): boolean {
    return this.#opener === "libc";
  }

  /** A lock would go as the user's `Worker` ends, if the runtime then closed a descriptor of its file. */
  async #openIfLockedInWorker(
    path: string,
    flags: number,
    mode: fs.Mode,
  ): Promise<number | undefined> {
    isInWorker ??= !process.getBuiltinModule("node:worker_threads").isMainThread;
    if (!isInWorker || !libc().runtime.closesFilesOfWorkers) return undefined;
    if (!await runOnWorker("isLockedAt", path)) return undefined;
    const fd = tryOpenFile(path, flags, Number(mode) & 0o7777);
    if (fd < 0) return undefined;
    this.#opener = "libc";
    return fd;
  }

  async #openForLock(flags: number | undefined, mode: fs.Mode): Promise<number | undefined> {
    const path = ignoreErrors(() => {
      if (flags !== fs.constants.O_RDONLY) toPathOrFd(this.#file, "write");
      return toPathOrFd(this.#file, flags! & fs.constants.O_WRONLY ? "write" : "read") as string;
    });
    if (flags === undefined || path === undefined) return undefined;
    return reuseKept(path, flags, "runtime") ?? await this.#openIfLockedInWorker(path, flags, mode);
  }

  async #openByRuntime(given: fs.PathLike, flags: fs.OpenMode, mode: fs.Mode): Promise<number> {
    const { cwd, path } = this.#file;
    const open = (name: fs.PathLike): Promise<number> =>
      whileOpening(promisify(fs.open)(name, flags, mode));
    if (cwd.name === undefined) return await open(given);
    return await open(fsPath(byNameUnder(cwd, path!))).catch((error) => {
      if (cwd.name !== workingDirectoryName()) throw error;
      // The error is to name the path as it was given, and that may also need fewer permissions.
      return open(given);
    });
  }

  /** Opens the file, and resolves to its descriptor. */
  async open(given: fs.PathLike, flags: fs.OpenMode, mode: fs.Mode): Promise<number> {
    try {
      const fd = await this.#openForLock(parseFlags(flags), mode) ??
        await this.#openByRuntime(given, flags, mode);
      const stat = ignoreErrors(() => statFd(fd, true));
      if (!stat) return fd;
      opens++;
      this.#open = { fd, stat, mark: FIRST_MARK + opens % MARKS };
      setMark(fd, this.#open.mark);
      owners.set(fd, this);
      return fd;
    } finally {
      this.#file.cwd.release();
    }
  }

  /** The user may have closed `stream.fd`, and the number may be that of another open file by now. */
  #isStillOurs(): boolean {
    const { fd, stat, mark } = this.#open!;
    // A sandbox may refuse the mark.
    const isMarked = markOf(fd) === mark || isError(markOf(fd), "EINVAL", "ENOSYS", "EPERM");
    return owners.get(fd) === this && isMarked && isOpenAs(fd, stat);
  }

  /** Closes the file, given the descriptor that the stream has. */
  async close(fd: number): Promise<void> {
    await this.beforeClose()?.catch(ignore);
    if (this.#open?.fd !== fd) return await promisify(fs.close)(fd);
    const isOurs = this.#isStillOurs();
    const { stat } = this.#open;
    this.#open = undefined;
    if (owners.get(fd) === this) owners.delete(fd);
    if (!isOurs) throw toNodeError(new SystemError("EBADF", "close"), "close");
    await closeOwn(fd, this.#opener, hasPages(stat.kind) && !isLocal(stat));
  }

  /** Closes the file of a stream that was collected. */
  async forget(): Promise<void> {
    if (this.#open) await this.close(this.#open.fd);
  }

  /** Returns the `open` and `close` for a stream's `fs` option. */
  operations(): Record<string, unknown> {
    return {
      open: (given: fs.PathLike, flags: fs.OpenMode, mode: fs.Mode, callback: Callback<number>) =>
        callBack(this.open(given, flags, mode), callback),
      close: (fd: number, callback: Callback) => callBack(this.close(fd), callback),
    };
  }
}
