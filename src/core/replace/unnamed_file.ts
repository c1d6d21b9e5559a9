/**
 * Files that are made with `O_TMPFILE`, and get a name only when they are complete. The kernel
 * removes one that has no name yet, however the process ends.
 */
import { ignoreErrors } from "../../sys/errno.ts";
import { linux } from "../../sys/ffi/libc.ts";
import { linkDescriptor, unlink } from "../../sys/files/directory.ts";
import type { HeldDirectory } from "../../sys/files/file_system.ts";
import { keyOf } from "../../sys/files/identity.ts";
import { close, O_WRONLY, tryOpen } from "../../sys/files/open.ts";
import { statFd } from "../../sys/files/stat.ts";
import { isLinuxAtLeast } from "../../sys/process/release.ts";

const MAX_REMEMBERED_DIRECTORIES = 1024;
const GROUP_AND_OTHER_BITS = 0o077;

/** Whether such a file can be given a name, by the identity of its directory. */
const canLinkIn = new Map<string, boolean>();

function openUnnamed(directory: string, mode: number): number {
  return tryOpen(directory, O_WRONLY | linux().O_TMPFILE, mode);
}

/**
 * Naming needs `/proc`, hard links and the consent of any security module. That is tried with an
 * empty file first, because a failure at the end would lose all that had been written.
 */
function canLink(directory: string, name: string): boolean {
  const fd = openUnnamed(directory, 0o600);
  if (fd < 0) return false;
  const isLinked = linkDescriptor(fd, name) === 0;
  if (isLinked) ignoreErrors(() => unlink(name));
  close(fd);
  return isLinked;
}

/**
 * Opens a file in a held directory that can later be given `name`. Returns undefined where that
 * cannot be done.
 */
export function createUnnamedFile(
  { fd: directoryFd, prefix }: HeldDirectory,
  name: string,
  mode: number,
): number | undefined {
  // Before Linux 6.0, such a file ignores the umask on a file system that has no ACLs.
  if (directoryFd === undefined || (mode & GROUP_AND_OTHER_BITS && !isLinuxAtLeast(6, 0))) {
    return undefined;
  }
  const directory = `${prefix}.`;
  const stat = statFd(directoryFd, true);
  const key = `${stat.mount}:${keyOf(stat)}:${stat.birthMs}`;
  if (canLinkIn.size > MAX_REMEMBERED_DIRECTORIES) canLinkIn.clear();
  if (!canLinkIn.has(key)) canLinkIn.set(key, canLink(directory, name));
  if (!canLinkIn.get(key)) return undefined;
  const fd = openUnnamed(directory, mode);
  return fd < 0 ? undefined : fd;
}
