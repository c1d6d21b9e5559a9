/** Finds out what paths are, and what directories hold. */
import {
  ignoreErrors,
  isError,
  type SerializedError,
  serializeError,
  SystemError,
} from "../../sys/errno.ts";
import { readNames } from "../../sys/files/directory.ts";
import type { Kind } from "../../sys/files/file_kind.ts";
import { under } from "../../sys/files/held_directory.ts";
import type { Identity } from "../../sys/files/identity.ts";
import { mayRepeatInodes } from "../../sys/files/mounts.ts";
import { AT_FDCWD } from "../../sys/files/open.ts";
import { changeMarkOf, STAT_FLAGS, tryStat } from "../../sys/files/stat.ts";
import { closeFile } from "../../sys/locks/user_file.ts";
import { closePagedFile, openInspected, openOrBorrow } from "../file.ts";

/** A name, and what `stat` showed of it. */
export interface Entry extends Identity {
  readonly name: string;
  readonly kind: Kind;
  readonly size: number;
  readonly mount: number;
  readonly birthMs: number;
  /** A number that changes when the file is written. It is 0 unless `withTimes` or the mount needs it. */
  readonly modified: number;
  /** Whether the name may be a symbolic link to the file. */
  readonly follow: boolean;
}

/** A name that could not be looked at. */
export interface FailedEntry {
  readonly name: string;
  readonly error: SerializedError;
}

/** How to look at names. */
export interface ListOptions {
  /** Whether to follow the symbolic links in a directory. */
  readonly follow: boolean;
  readonly withTimes: boolean;
  /** What goes in front of a relative path. */
  readonly prefix: string;
}

/** A directory to list. */
export interface Directory {
  readonly path: string;
  /** Whether the path may be a symbolic link. */
  readonly follow: boolean;
  /** Set while it is partly read. */
  readonly fd?: number;
}

/** Some of a directory's names. */
export interface DirectoryListing {
  readonly entries: (Entry | FailedEntry)[];
  /** Set if it has more names, and so is still open. */
  readonly fd?: number;
  readonly error?: SerializedError;
}

/** One call looks at about this many names. */
export const NAMES_PER_BATCH = 512;
/** It also ends after this long, so that on a slow disk other threads soon get the directories found. */
const BATCH_TIME_MS = 25;

function statEntry(
  directory: number,
  name: string,
  flags: number,
  withTimes: boolean,
): Entry | FailedEntry {
  const stat = tryStat(name, flags, directory);
  if (typeof stat === "number") {
    return { name, error: serializeError(new SystemError(-stat, "statx")) };
  }
  const { kind, size, device, inodeHigh, inodeLow, mount, birthMs } = stat;
  const needsTimes = (withTimes && kind === "file") || mayRepeatInodes(stat);
  const modified = needsTimes ? changeMarkOf(name, directory) : 0;
  const follow = (flags & STAT_FLAGS.noFollow) === 0;
  return { name, kind, size, device, inodeHigh, inodeLow, mount, birthMs, modified, follow };
}

function blockDeviceSizeAt(path: string): number {
  const device = ignoreErrors(() => openOrBorrow(path, true));
  if (!device) return 0;
  closePagedFile(device);
  return device.size;
}

/** Looks at paths that the user named. Links are followed, and an automount point is mounted. */
export function statNamedPaths(paths: string[], options: ListOptions): (Entry | FailedEntry)[] {
  return paths.map((path) => under(options.prefix, path)).map((path) => {
    const entry = statEntry(AT_FDCWD, path, 0, options.withTimes);
    if ("error" in entry) return entry;
    if (entry.kind === "block device") return { ...entry, size: blockDeviceSizeAt(path) };
    if (entry.kind !== "directory") return entry;
    // The fallback for statx mounts nothing, but a look inside the directory does.
    const inside = statEntry(AT_FDCWD, `${path}/.`, 0, false);
    return "error" in inside ? entry : { ...inside, name: path };
  });
}

function statInDirectory(fd: number, name: string, options: ListOptions): Entry | FailedEntry {
  const { noFollow, noAutomount } = STAT_FLAGS;
  const entry = statEntry(fd, name, noFollow | noAutomount, options.withTimes);
  if (!options.follow || "error" in entry || entry.kind !== "symbolic link") return entry;
  const target = statEntry(fd, name, noAutomount, options.withTimes);
  const isDangling = "error" in target && isError(-target.error.errno, "ENOENT", "ENOTDIR");
  return isDangling ? entry : target;
}

/** A directory with few names is read whole, so that a deep tree keeps no descriptors open. */
function listDirectory(directory: Directory, options: ListOptions): DirectoryListing {
  const entries: DirectoryListing["entries"] = [];
  let { fd } = directory;
  try {
    fd ??= openInspected(under(options.prefix, directory.path), directory.follow);
    for (let names = readNames(fd); names; names = readNames(fd)) {
      for (const name of names) entries.push(statInDirectory(fd, name, options));
      if (entries.length >= NAMES_PER_BATCH) return { entries, fd };
    }
    closeFile(fd);
    return { entries };
  } catch (error) {
    if (fd !== undefined) closeFile(fd);
    return { entries, error: serializeError(error) };
  }
}

/** Lists directories in turn, until it has a batch of names. The later ones may be left out. */
export function listDirectories(
  directories: Directory[],
  options: ListOptions,
): DirectoryListing[] {
  const listings: DirectoryListing[] = [];
  const deadline = performance.now() + BATCH_TIME_MS;
  let names = 0;
  for (const directory of directories) {
    const listing = listDirectory(directory, options);
    listings.push(listing);
    names += listing.entries.length;
    if (names >= NAMES_PER_BATCH || performance.now() > deadline) break;
  }
  return listings;
}
