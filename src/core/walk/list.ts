/** Finds out what paths are and what folders hold. */
import { attempt, type FailureData, failureData, isError, SystemFailure } from "../../sys/errno.ts";
import { readNames } from "../../sys/directory.ts";
import { AT_FDCWD, close, open } from "../../sys/open.ts";
import { type Identity, type Kind, tryStat } from "../../sys/stat.ts";
import { acquire, release } from "../file.ts";

/** A name, and what it stands for. */
export interface Entry extends Identity {
  readonly name: string;
  readonly kind: Kind;
  readonly size: number;
  readonly mount: number;
  readonly born: number;
  /** Changes when it is written. */
  readonly stamp: number;
  /** Whether it may be a symbolic link. */
  readonly follow: boolean;
}

/** A name that could not be looked at. */
export interface Miss {
  readonly name: string;
  readonly failure: FailureData;
}

/** A folder to list. It has a descriptor while it is partly read. */
export interface Folder {
  readonly path: string;
  readonly follow: boolean;
  readonly fd?: number;
}

/** Some of a folder's names. */
export interface Listed {
  readonly entries: (Entry | Miss)[];
  /** Set if it has more, and so is still open. */
  fd?: number;
  failure?: FailureData;
}

/** One search looks at about this many names. */
export const NAMES_AT_ONCE = 512;

function look(folder: number, name: string, follow: boolean): Entry | Miss {
  const stat = tryStat(name, follow, folder);
  if (typeof stat === "number") {
    return { name, failure: failureData(new SystemFailure(-stat, "statx")) };
  }
  const { kind, size, device, inodeHigh, inodeLow, mount, born } = stat;
  const stamp = stat.modifiedNs ^ stat.modified;
  return { name, kind, size, device, inodeHigh, inodeLow, mount, born, stamp, follow };
}

/** Looks at paths that were named, through any links. */
export function lookAt(paths: string[]): (Entry | Miss)[] {
  return paths.map((path) => {
    const entry = look(AT_FDCWD, path, true);
    if ("failure" in entry || entry.kind !== "block device") return entry;
    const device = attempt(() => acquire(path, true)); // Its size is not in stat.
    if (device) release(device);
    return { ...entry, size: device?.size ?? 0 };
  });
}

function lookInside(folder: number, name: string, followsLinks: boolean): Entry | Miss {
  const entry = look(folder, name, false);
  if (!followsLinks || "failure" in entry || entry.kind !== "symbolic link") return entry;
  const target = look(folder, name, true);
  const dangles = "failure" in target && isError(-target.failure.errno, "ENOENT", "ENOTDIR");
  return dangles ? entry : target;
}

/** A folder with few names is read whole, so that a deep tree keeps no descriptors open. */
function list(folder: Folder, followsLinks: boolean): Listed {
  const entries: Listed["entries"] = [];
  let { fd } = folder;
  try {
    fd ??= open(folder.path, folder.follow);
    for (let names; (names = readNames(fd));) {
      for (const name of names) entries.push(lookInside(fd, name, followsLinks));
      if (entries.length >= NAMES_AT_ONCE) return { entries, fd };
    }
    close(fd);
    return { entries };
  } catch (error) {
    if (fd !== undefined) close(fd);
    return { entries, failure: failureData(error) };
  }
}

/** Lists folders in turn, until it has enough names. */
export function listFolders(folders: Folder[], followsLinks: boolean): Listed[] {
  const results: Listed[] = [];
  for (let names = 0; results.length < folders.length && names < NAMES_AT_ONCE;) {
    results.push(list(folders[results.length]!, followsLinks));
    names += results.at(-1)!.entries.length;
  }
  return results;
}
