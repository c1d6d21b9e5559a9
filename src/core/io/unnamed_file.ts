/**
 * Files that are made with `O_TMPFILE`, and get a name only when they are complete. The kernel
 * removes one that has no name yet, however the process ends.
 */
import { dirname } from "node:path";
import { linkDescriptor, unlink } from "../../sys/directory.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { linux } from "../../sys/libc.ts";
import { close, O_WRONLY, tryOpen } from "../../sys/open.ts";

/** The last directory in which this thread found out whether such a file can be given a name. */
let lastTested: { directory: string; canLink: boolean } | undefined;

function openUnnamed(directory: string, mode: number): number {
  return tryOpen(directory, O_WRONLY | linux().O_TMPFILE, mode);
}

/**
 * Naming needs `/proc`, hard links and the consent of any security module. That is tried with an
 * empty file first, because a failure at the end would lose all that had been written.
 */
function canLink(name: string): boolean {
  const fd = openUnnamed(dirname(name), 0o600);
  if (fd < 0) return false;
  const isLinked = linkDescriptor(fd, name) === 0;
  if (isLinked) ignoreErrors(() => unlink(name));
  close(fd);
  return isLinked;
}

/** Opens a file that can later be given `name`. Returns undefined where that cannot be done. */
export function createUnnamedFile(name: string, mode: number): number | undefined {
  const directory = dirname(name);
  if (lastTested?.directory !== directory) lastTested = { directory, canLink: canLink(name) };
  if (!lastTested.canLink) return undefined;
  const fd = openUnnamed(directory, mode);
  return fd < 0 ? undefined : fd;
}
