/** Finds the name that a destination's symbolic links lead to. */
import { basename, dirname } from "node:path";
import { attempt, SystemFailure } from "../../sys/errno.ts";
import { type Files, LIBC_FILES } from "../../sys/file_system.ts";
import { kernelText } from "../../sys/memory.ts";
import { effectiveUser, isSame, type Stat, statPath } from "../../sys/stat.ts";
import type { Ref } from "../file.ts";

const MOST_LINKS = 40;
/** The mode bits of a folder such as `/tmp`: sticky, and writable by all. */
const SHARED = 0o1002;

/** Whether a name is in a folder of some process's descriptors, such as `/dev/fd`. */
function namesDescriptor(files: Files, path: string, stat: Stat): boolean {
  if (!/^\d+$/.test(basename(path))) return false;
  return path.startsWith("/dev/fd/") ||
    (stat.kind === "symbolic link" && stat.device === files.statPath("/proc/self", false)?.device);
}

/** The rule of `fs.protected_symlinks`, for a link that another user may have laid as a trap. */
function isPlanted(path: string, { uid }: Stat): boolean {
  const folder = statPath(dirname(path), true);
  return (folder.mode & SHARED) === SHARED && uid !== folder.uid && uid !== effectiveUser() &&
    kernelText("/proc/sys/fs/protected_symlinks") !== "0\n";
}

/** Reading a link passes none of the kernel's checks on following one, so they are made here. */
function requireFollowable(files: Files, path: string, link: Stat): void {
  // The kernel cannot be asked this, as the link's owner could take it away for that moment.
  if (files === LIBC_FILES && isPlanted(path, link)) {
    const why = "it leads through another user's link in a shared folder";
    throw new SystemFailure("EACCES", "open", why);
  }
  files.statPath(path, true);
}

/**
 * Follows links to the name that a file has or would have, unlike `realpath`. One that stands for
 * our own descriptor gives that: to open it again would lose its position, and could empty a log.
 */
export function locate(files: Files, path: string): { ref: Ref; stat?: Stat } {
  for (let links = 0; links < MOST_LINKS; links++) {
    const link = files.statPath(path, false);
    if (link && namesDescriptor(files, path, link)) {
      const fd = Number(basename(path));
      const stat = files.statPath(path, true);
      const ours = attempt(() => files.statFd(fd));
      if (stat && ours && isSame(stat, ours)) return { ref: fd };
      if (stat?.kind !== "file") return { ref: path, stat };
      throw new SystemFailure("EBUSY", "open", "it is a descriptor of another process");
    }
    if (link?.kind !== "symbolic link") return { ref: path, stat: link };
    requireFollowable(files, path, link);
    const target = files.readLink(path);
    // Not join(), which would fold a ".." that comes after a symbolic link.
    path = target.startsWith("/") ? target : `${dirname(path)}/${target}`;
  }
  throw new SystemFailure("ELOOP", "readlink");
}
