/** Finds the name that a destination's symbolic links lead to. */
import { basename, dirname } from "node:path";
import { ignoreErrors, SystemError } from "../../sys/errno.ts";
import { type FileSystem, LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import { isSameFile } from "../../sys/files/identity.ts";
import { type Stat, statPath } from "../../sys/files/stat.ts";
import { effectiveUser } from "../../sys/process/environment.ts";
import { readProcFile } from "../../sys/process/proc_file.ts";
import type { PathOrFd } from "../file.ts";

const MAX_LINKS = 40;
/** The mode bits of a directory such as `/tmp`: sticky, and writable by all. */
const SHARED_DIRECTORY_BITS = 0o1002;

/** Where a path leads. */
export interface Resolved {
  /** A path that is no link, or one of this process's own descriptors. */
  readonly target: PathOrFd;
  /** Set if there is a file at that path. */
  readonly stat?: Stat;
}

/** Whether a name is in a directory of some process's descriptors, such as `/dev/fd`. */
function isDescriptorName(fs: FileSystem, path: string, stat: Stat): boolean {
  if (!/^\d+$/.test(basename(path))) return false;
  if (path.startsWith("/dev/fd/")) return true;
  return stat.kind === "symbolic link" && stat.device === fs.statPath("/proc/self", false)?.device;
}

/** Opening our own descriptor again would lose its position, and could empty a log. */
function resolveDescriptorName(fs: FileSystem, path: string): Resolved {
  const fd = Number(basename(path));
  const stat = fs.statPath(path, true);
  const own = ignoreErrors(() => fs.statFd(fd));
  if (stat && own && isSameFile(stat, own)) return { target: fd };
  if (stat?.kind !== "file") return { target: path, stat };
  throw new SystemError("EBUSY", "open", "it is a descriptor of another process");
}

/** The rule of `fs.protected_symlinks`, against a link that another user has laid as a trap. */
function isProtectedLink(path: string, link: Stat): boolean {
  const directory = statPath(`${dirname(path)}/.`);
  const isShared = (directory.mode & SHARED_DIRECTORY_BITS) === SHARED_DIRECTORY_BITS;
  const isStrangers = link.uid !== directory.uid && link.uid !== effectiveUser();
  return isShared && isStrangers && readProcFile("/proc/sys/fs/protected_symlinks") !== "0\n";
}

/** Reading a link passes none of the kernel's checks on following one, so they are made here. */
function requireFollowable(fs: FileSystem, path: string, link: Stat): void {
  // The kernel cannot be asked this, as the link's owner could take it away for that moment.
  if (fs === LIBC_FILE_SYSTEM && isProtectedLink(path, link)) {
    const reason = "it leads through another user's link in a shared directory";
    throw new SystemError("EACCES", "open", reason);
  }
  // This throws on a mount with nosymfollow.
  fs.statPath(path, true);
}

/** Follows links to the name that a file has or, unlike `realpath`, would have if it were made. */
export function resolveLinks(fs: FileSystem, path: string): Resolved {
  for (let links = 0; links < MAX_LINKS; links++) {
    const stat = fs.statPath(path, false);
    if (stat && isDescriptorName(fs, path, stat)) return resolveDescriptorName(fs, path);
    if (stat?.kind !== "symbolic link") return { target: path, stat };
    requireFollowable(fs, path, stat);
    const target = fs.readLink(path);
    // join() would fold a ".." that comes after a symbolic link.
    path = target.startsWith("/") ? target : `${dirname(path)}/${target}`;
  }
  throw new SystemError("ELOOP", "readlink");
}
