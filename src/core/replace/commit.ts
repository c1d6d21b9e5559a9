/**
 * Ends a destination whose bytes have all been written. This is the one sequence for that, through
 * libc or through the runtime. A caller can still give up between its two steps:
 *
 * 1. `closeDestination` gives a temporary file a name and its permissions, syncs if asked, and closes.
 * 2. `commitDestination` renames a temporary file into place. It does the first step too, if need be.
 *
 * A sync can take long. So a step yields each descriptor that has to be synced, and its caller either
 * blocks on that (`runSteps`) or awaits it.
 */

import constants from "node:constants";
import { check, deserializeError, hasCode, ignoreErrors } from "../../sys/errno.ts";
import { linkDescriptor } from "../../sys/files/directory.ts";
import { hasPages } from "../../sys/files/file_kind.ts";
import type { FileSystem, HeldDirectory } from "../../sys/files/file_system.ts";
import type { Stat } from "../../sys/files/stat.ts";
import { type Destination, releaseDirectory, renameIntoPlace } from "./destination.ts";
import { applyPermissions, type CopySource } from "./permissions.ts";

/** Yields the descriptors to sync. A sync that fails is thrown into it. */
export type CommitSteps = Generator<number, void, void>;

/** Whether syncing an open file means anything. A `Deno.FsFile` that may not be read has no known kind. */
export function canBeSynced({ kind }: Stat): boolean {
  return hasPages(kind) || kind === "special file";
}

/** The first step. */
export function* closeDestination(
  fs: FileSystem,
  destination: Destination,
  source?: CopySource,
): CommitSteps {
  if (!destination.isOpen) return;
  const { fd, stat, options, path, temporaryPath } = destination;
  // The name comes first. Only a file's owner may link it, and a sync must cover the link.
  if (destination.isUnnamed) check(linkDescriptor(fd, temporaryPath!), "linkat");
  destination.isUnnamed = false;
  destination.notKept = applyPermissions(fs, destination, source);
  if (options.sync && canBeSynced(stat)) yield fd;
  destination.isOpen = false;
  if (path !== undefined) fs.close(fd);
}

/** Some file systems have no such call, and Windows cannot even open a directory. */
function cannotSyncDirectories(error: unknown): boolean {
  return hasCode(error, "EINVAL", "ENOSYS", "ENOTSUP", "EOPNOTSUPP") ||
    (process.platform === "win32" && hasCode(error, "EPERM", "EISDIR"));
}

function* syncDirectory(fs: FileSystem, { prefix }: HeldDirectory): CommitSteps {
  let fd: number | undefined;
  try {
    fd = fs.open(`${prefix}.`, constants.O_RDONLY, 0);
    yield fd;
  } catch (error) {
    if (!cannotSyncDirectories(error)) throw error;
  } finally {
    if (fd !== undefined) ignoreErrors(() => fs.close(fd!));
  }
}

/** The second step. If something could not be preserved, it throws once the file is in place. */
export function* commitDestination(
  fs: FileSystem,
  destination: Destination,
  source?: CopySource,
): CommitSteps {
  const { options, directory } = destination;
  yield* closeDestination(fs, destination, source);
  renameIntoPlace(fs, destination);
  if (options.sync && directory) yield* syncDirectory(fs, directory);
  releaseDirectory(destination);
  if (destination.notKept) throw deserializeError(destination.notKept);
}

/** Runs some steps on this thread. */
export function runSteps(fs: FileSystem, steps: CommitSteps): void {
  let step = steps.next();
  while (!step.done) {
    try {
      fs.sync(step.value);
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next();
  }
}

/** Gives up. What was written in place stays, and a temporary file goes. */
export function abandonDestination(fs: FileSystem, destination: Destination): void {
  const { fd, path, directory, temporaryPath, isUnnamed, isOpen } = destination;
  destination.isOpen = false;
  if (isOpen && path !== undefined) ignoreErrors(() => fs.close(fd));
  const hasName = directory && temporaryPath !== undefined && !isUnnamed;
  if (hasName) ignoreErrors(() => fs.unlink(temporaryPath));
  releaseDirectory(destination);
}
