/** Opens the file that is to be written: in place, or as a temporary file that will replace it. */
import { constants } from "node:fs";
import { dirname } from "node:path";
import { hasCode, ignoreErrors, SystemError } from "../../sys/errno.ts";
import { hasPages } from "../../sys/file_kind.ts";
import { type FileSystem, LIBC_FILE_SYSTEM } from "../../sys/file_system.ts";
import { isSameFile } from "../../sys/identity.ts";
import type { Stat } from "../../sys/stat.ts";
import type { PathOrFd } from "../file.ts";
import { type Resolved, resolveLinks } from "./resolve_links.ts";
import { createUnnamedFile } from "./unnamed_file.ts";

const DEFAULT_MODE = 0o666;
const PRIVATE_MODE = 0o600;

/** How to treat a path that is to be written. */
export interface DestinationOptions {
  /** `"replace"` writes in place where a file cannot be replaced, and `"atomic"` fails there. */
  readonly method: "truncate" | "append" | "replace" | "atomic";
  /** The permissions of a new file, before the umask. */
  readonly mode?: number;
  /** Whether to make the file and its name durable. */
  readonly sync?: boolean;
  /** The name to use for a temporary file, without a directory. */
  readonly temporaryName: string;
  /** Whether to fail with EEXIST rather than replace a file. */
  readonly noClobber?: boolean;
}

/** An open destination. */
export interface Destination {
  readonly fd: number;
  readonly stat: Stat;
  /** Set if it was opened here: the name that it has, or will have in the end. */
  readonly path?: string;
  /** Set if it is a temporary file: its name until it is renamed to `path`. */
  readonly temporaryPath?: string;
  /** Set while a temporary file does not even have that name. */
  isUnnamed?: boolean;
  /** The file that it will replace. */
  readonly replaced?: Stat;
}

/** Whether a path is written as a temporary file, where that is possible. */
export function replacesByRename({ method }: DestinationOptions): boolean {
  return method === "replace" || method === "atomic";
}

/** Throws if a copy would overwrite its own source. */
export function requireDifferentFiles(
  source: Stat | undefined,
  destination: Stat | undefined,
): void {
  if (source && destination && hasPages(source.kind) && isSameFile(source, destination)) {
    throw new SystemError("EINVAL", "stat", "it is the same file as the source");
  }
}

function statOrClose(fs: FileSystem, fd: number): Stat {
  try {
    return fs.statFd(fd);
  } catch (error) {
    fs.close(fd);
    throw error;
  }
}

function openTemporary(
  fs: FileSystem,
  path: string,
  options: DestinationOptions,
  replaced?: Stat,
  source?: Stat,
): Destination {
  if (path === "" || path.endsWith("/")) throw new SystemError("ENOENT", "open");
  const temporaryPath = `${dirname(path)}/${options.temporaryName}`;
  // A file that will get the permissions of another stays private until then.
  const mode = replaced || source?.kind === "file" ? PRIVATE_MODE : options.mode ?? DEFAULT_MODE;
  const unnamedFd = fs === LIBC_FILE_SYSTEM ? createUnnamedFile(temporaryPath, mode) : undefined;
  try {
    const flags = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;
    const fd = unnamedFd ?? fs.open(temporaryPath, flags, mode);
    const isUnnamed = unnamedFd !== undefined;
    return { fd, stat: statOrClose(fs, fd), path, temporaryPath, isUnnamed, replaced };
  } catch (error) {
    if (!replaced || !hasCode(error, "EACCES")) throw error;
    throw new SystemError("EACCES", "open", "replacing it needs permission to write its directory");
  }
}

/** It opens the name as given, so that the kernel's own rules for links apply. */
function openInPlace(fs: FileSystem, name: string, options: DestinationOptions): number {
  const start = options.method === "append" ? constants.O_APPEND : constants.O_TRUNC;
  try {
    const flags = constants.O_WRONLY | constants.O_CREAT | start;
    return fs.open(name, flags, options.mode ?? DEFAULT_MODE);
  } catch (error) {
    const hasNoReaderYet = hasCode(error, "ENXIO") && fs.statPath(name, true)?.kind === "pipe";
    throw hasNoReaderYet ? new SystemError("EAGAIN", "open") : error;
  }
}

function resolve(fs: FileSystem, file: PathOrFd, options: DestinationOptions): Resolved {
  if (typeof file === "number") return { target: file };
  // Through the runtime, following links needs permission to read, which a mere writer may lack.
  const isNeeded = replacesByRename(options) || /^\/(dev|proc)\//.test(file);
  return isNeeded || fs === LIBC_FILE_SYSTEM ? resolveLinks(fs, file) : { target: file };
}

/** Opens a destination. EAGAIN means that a FIFO has no reader yet, or that a lease is ending. */
export function openDestination(
  fs: FileSystem,
  file: PathOrFd,
  options: DestinationOptions,
  source?: Stat,
): Destination {
  const { target, stat } = resolve(fs, file, options);
  if (typeof target === "number") {
    const borrowed = { fd: target, stat: fs.statFd(target) };
    requireDifferentFiles(source, borrowed.stat);
    return borrowed;
  }
  if (options.noClobber && stat) throw new SystemError("EEXIST", "open");
  requireDifferentFiles(source, stat);
  if (replacesByRename(options) && (!stat || stat.kind === "file")) {
    const isMountPoint = stat && isBindMounted(fs, target, stat);
    if (!isMountPoint) return openTemporary(fs, target, options, stat, source);
    const reason = "it is a mount point, which cannot be replaced in one step";
    if (options.method === "atomic") throw new SystemError("EBUSY", "rename", reason);
  }
  const fd = openInPlace(fs, file as string, options);
  return { fd, stat: statOrClose(fs, fd), path: target };
}

/** In doubt, as when the file has just gone, it is not. Writing in place is the less safe way. */
function isBindMounted(fs: FileSystem, path: string, stat: Stat): boolean {
  const own = fs.mountOf(path, stat);
  const parent = fs.mountOf(dirname(path));
  return own !== 0 && parent !== 0 && own !== parent;
}

/** Removes the temporary file of a destination that is given up, if it has one. */
export function removeTemporary(fs: FileSystem, { temporaryPath, isUnnamed }: Destination): void {
  if (temporaryPath !== undefined && !isUnnamed) ignoreErrors(() => fs.unlink(temporaryPath));
}

/** Gives a closed temporary file its final name. If that fails, the file is removed. */
export function renameIntoPlace(fs: FileSystem, destination: Destination, noClobber = false): void {
  const { temporaryPath, path } = destination;
  if (temporaryPath === undefined) return;
  try {
    fs.rename(temporaryPath, path!, noClobber);
  } catch (error) {
    removeTemporary(fs, destination);
    if (!hasCode(error, "EBUSY")) throw error;
    throw new SystemError("EBUSY", "rename", "it is a mount point, which cannot be replaced");
  }
}

/** Whether an error from syncing a directory only means that the file system has no such call. */
export function cannotSyncDirectories(error: unknown): boolean {
  return hasCode(error, "EINVAL", "ENOSYS", "ENOTSUP", "EOPNOTSUPP");
}
