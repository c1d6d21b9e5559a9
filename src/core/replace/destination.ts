/**
 * Opens the file that is to be written: in place, or as a temporary file that will replace it.
 *
 * Where the name is needed again at the end, its directory is held from the start. So a file is
 * replaced in the directory where the work began, whatever its path has come to mean by then.
 */
import constants from "node:constants";
import { basename, dirname } from "node:path";
import { hasCode, type SerializedError, SystemError } from "../../sys/errno.ts";
import { hasPages } from "../../sys/files/file_kind.ts";
import {
  type FileSystem,
  type HeldDirectory,
  LIBC_FILE_SYSTEM,
} from "../../sys/files/file_system.ts";
import { isSameFile } from "../../sys/files/identity.ts";
import { close } from "../../sys/files/open.ts";
import type { Stat } from "../../sys/files/stat.ts";
import type { PathOrFd } from "../file.ts";
import { type Resolved, resolveLinks } from "./resolve_links.ts";
import { createUnnamedFile } from "./unnamed_file.ts";

const DEFAULT_MODE = 0o666;
const PRIVATE_MODE = 0o600;

/** A path is written as a temporary file of this name, which then replaces it. */
interface Replacement {
  /** `"replace"` writes in place where a file cannot be replaced, and `"atomic"` fails there. */
  readonly method: "replace" | "atomic";
  readonly temporaryName: string;
}

/** The ways to write a path. `"open"` simply opens it with some flags, as `node:fs` would. */
type Method =
  | Replacement
  | { readonly method: "truncate" | "append" }
  | { readonly method: "open"; readonly flags: number };

/** How to treat a path that is to be written. */
export type DestinationOptions = Method & {
  /** The permissions of a new file, before the umask. */
  readonly mode?: number;
  /** Whether to make the file and its name durable. */
  readonly sync?: boolean;
  /** Whether to fail with EEXIST rather than replace a file. */
  readonly noClobber?: boolean;
};

/** A destination that has been opened. */
export interface Destination extends OpenedFile {
  readonly options: DestinationOptions;
  isOpen: boolean;
  /** Set if the times or attributes of a copy could not be preserved. */
  notKept?: SerializedError;
}

interface OpenedFile {
  readonly fd: number;
  readonly stat: Stat;
  /** Set if it was opened here: the name that it has, or will have in the end. */
  readonly path?: string;
  /** Set while the directory of that name is held. */
  directory?: HeldDirectory;
  /** Set if it is a temporary file: its name until it is renamed to `path`. */
  readonly temporaryPath?: string;
  /** Set while a temporary file does not even have that name. */
  isUnnamed?: boolean;
  /** The file that it will replace. */
  readonly replaced?: Stat;
  /** Set for a copy that is written in place: whether the file was made for that copy. */
  readonly isNewCopy?: boolean;
}

/** Whether a path is written as a temporary file, where that is possible. */
export function replacesByRename(
  options: DestinationOptions,
): options is DestinationOptions & Replacement {
  return options.method === "replace" || options.method === "atomic";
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
  directory: HeldDirectory,
  path: string,
  options: DestinationOptions & Replacement,
  replaced?: Stat,
  source?: Stat,
): OpenedFile {
  const temporaryPath = directory.prefix + options.temporaryName;
  // A file that will get the permissions of another stays private until then.
  const mode = replaced || source?.kind === "file" ? PRIVATE_MODE : options.mode ?? DEFAULT_MODE;
  const unnamedFd = createUnnamedFile(directory, temporaryPath, mode);
  try {
    const flags = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;
    const fd = unnamedFd ?? fs.open(temporaryPath, flags, mode);
    const isUnnamed = unnamedFd !== undefined;
    return { fd, stat: statOrClose(fs, fd), path, directory, temporaryPath, isUnnamed, replaced };
  } catch (error) {
    if (!replaced || !hasCode(error, "EACCES")) throw error;
    throw new SystemError("EACCES", "open", "replacing it needs permission to write its directory");
  }
}

function openOrWaitForReader(fs: FileSystem, name: string, flags: number, mode: number): number {
  try {
    return fs.open(name, flags, mode);
  } catch (error) {
    // A caller that gave O_NONBLOCK itself does not want to wait.
    const hasNoReaderYet = hasCode(error, "ENXIO") && !(flags & constants.O_NONBLOCK) &&
      fs.statPath(name, true)?.kind === "pipe";
    throw hasNoReaderYet ? new SystemError("EAGAIN", "open") : error;
  }
}

/** It opens the name as given, so that the kernel's own rules for links apply. */
function openInPlace(
  fs: FileSystem,
  name: string,
  options: DestinationOptions,
  old?: Stat,
  source?: Stat,
): OpenedFile {
  const { O_APPEND, O_CREAT, O_EXCL, O_TRUNC, O_WRONLY } = constants;
  const start = options.method === "append" ? O_APPEND : O_TRUNC;
  const flags = options.method === "open"
    ? options.flags
    : O_WRONLY | O_CREAT | (options.noClobber ? O_EXCL : start);
  const isNewCopy = source?.kind === "file" && options.method === "truncate" ? !old : undefined;
  const mode = isNewCopy ? PRIVATE_MODE : options.mode ?? DEFAULT_MODE;
  const fd = openOrWaitForReader(fs, name, flags, mode);
  return { fd, stat: statOrClose(fs, fd), path: name, isNewCopy };
}

function resolve(fs: FileSystem, file: PathOrFd, isNeeded: boolean): Resolved {
  if (typeof file === "number") return { target: file };
  // Through the runtime, following links needs permission to read, which a mere writer may lack.
  const isWanted = isNeeded || fs === LIBC_FILE_SYSTEM || /^\/(dev|proc)\//.test(file);
  return isWanted ? resolveLinks(fs, file) : { target: file };
}

function requireReplaceable(options: DestinationOptions, old?: Stat, source?: Stat): void {
  if (options.noClobber && old) throw new SystemError("EEXIST", "open");
  requireDifferentFiles(source, old);
}

/** In doubt, as when the file has just gone, it is not. Writing in place is the less safe way. */
function isBindMounted(
  fs: FileSystem,
  { prefix }: HeldDirectory,
  path: string,
  stat: Stat,
): boolean {
  const own = fs.mountOf(path, stat);
  const parent = fs.mountOf(`${prefix}.`);
  return own !== 0 && parent !== 0 && own !== parent;
}

/** Opens the temporary file that is to replace a name, or returns undefined if none can. */
function openReplacement(
  fs: FileSystem,
  directory: HeldDirectory,
  name: string,
  options: DestinationOptions & Replacement,
  source?: Stat,
): OpenedFile | undefined {
  const path = directory.prefix + name;
  // The name is looked at again, as its path may have led to another directory a moment ago.
  const old = fs.statPath(path, false);
  requireReplaceable(options, old, source);
  // A rename needs no permission on the file. But `cp` and `node:fs` refuse one that is read-only.
  if (old?.kind === "file" && fs.isReadOnly(path)) throw new SystemError("EACCES", "open");
  if (!old || !isBindMounted(fs, directory, path, old)) {
    return openTemporary(
      fs,
      directory,
      path,
      options,
      old?.kind === "file" ? old : undefined,
      source,
    );
  }
  if (options.method !== "atomic") return undefined;
  throw new SystemError(
    "EBUSY",
    "rename",
    "it is a mount point, which cannot be replaced in one step",
  );
}

function openFile(
  fs: FileSystem,
  file: PathOrFd,
  options: DestinationOptions,
  source?: Stat,
): OpenedFile {
  if (options.method === "open" && typeof file === "string") {
    return openInPlace(fs, file, options);
  }
  const { target, stat } = resolve(fs, file, replacesByRename(options) || source !== undefined);
  if (typeof target === "number") {
    const borrowed = { fd: target, stat: fs.statFd(target) };
    requireDifferentFiles(source, borrowed.stat);
    return borrowed;
  }
  requireReplaceable(options, stat, source);
  const needsNameLater = (replacesByRename(options) || options.sync) &&
    (!stat || stat.kind === "file");
  if (!needsNameLater) return openInPlace(fs, file as string, options, stat, source);

  if (target === "" || target.endsWith("/")) throw new SystemError("ENOENT", "open");
  const directory = fs.holdDirectory(dirname(target));
  try {
    const replacement = replacesByRename(options) &&
      openReplacement(fs, directory, basename(target), options, source);
    return replacement || { ...openInPlace(fs, file as string, options, stat, source), directory };
  } catch (error) {
    releaseDirectory({ directory });
    throw error;
  }
}

/** Opens a destination. EAGAIN means that a FIFO has no reader yet, or that a lease is ending. */
export function openDestination(
  fs: FileSystem,
  file: PathOrFd,
  options: DestinationOptions,
  source?: Stat,
): Destination {
  return { ...openFile(fs, file, options, source), options, isOpen: true };
}

/** Lets go of a destination's directory, once its name is not needed any more. */
export function releaseDirectory(destination: Pick<Destination, "directory">): void {
  if (destination.directory?.fd !== undefined) close(destination.directory.fd);
  destination.directory = undefined;
}

function explainFailedRename(error: unknown): unknown {
  if (hasCode(error, "EBUSY")) {
    return new SystemError("EBUSY", "rename", "it is a mount point, which cannot be replaced");
  }
  if (!hasCode(error, "ENOSYS", "ENOTSUP", "EOPNOTSUPP", "EPERM", "EXDEV", "EIO")) return error;
  const way = "to write the file itself, use copy --in-place, or atomic: false";
  const { errno } = error as SystemError;
  return new SystemError(errno, "rename", `a temporary file could not be renamed to it: ${way}`);
}

/** Gives a closed temporary file its final name. */
export function renameIntoPlace(fs: FileSystem, destination: Destination): void {
  const { temporaryPath, path, options: { noClobber = false } } = destination;
  if (temporaryPath === undefined) return;
  try {
    fs.rename(temporaryPath, path!, noClobber);
  } catch (error) {
    throw explainFailedRename(error);
  }
}
