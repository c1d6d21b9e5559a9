/**
 * Ends the writing of a file. It takes three steps, and a caller can still give up between them:
 *
 * 1. `dropRest` waits for the last pages and drops them.
 * 2. `closeWriter` gives a temporary file a name and its permissions, syncs if asked, and closes.
 * 3. `commitWriter` renames a temporary file into place.
 *
 * Each step first does the earlier ones, if they have not been done.
 */
import { dirname } from "node:path";
import { linkDescriptor } from "../../sys/directory.ts";
import { check, ignoreErrors } from "../../sys/errno.ts";
import { hasPages } from "../../sys/file_kind.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/file_system.ts";
import { fsync } from "../../sys/io.ts";
import { close, open } from "../../sys/open.ts";
import { cannotSyncDirectories, removeTemporary, renameIntoPlace } from "./destination.ts";
import { applyPermissions, type CopySource } from "./permissions.ts";
import { dropRest, type Writer } from "./writer.ts";

/** The second step. */
export function closeWriter(writer: Writer, source?: CopySource): void {
  if (!writer.isOpen) return;
  const { fd, stat: { kind }, options, path } = writer;
  dropRest(writer);
  // The name comes first. Only a file's owner may link it, and a sync must cover the link.
  if (writer.isUnnamed) check(linkDescriptor(fd, writer.temporaryPath!), "linkat");
  writer.isUnnamed = false;
  applyPermissions(LIBC_FILE_SYSTEM, writer, source);
  if (options.sync && (hasPages(kind) || kind === "special file")) check(fsync(fd), "fsync");
  writer.isOpen = false;
  if (path !== undefined) check(close(fd), "close");
}

function syncDirectory(path: string): void {
  const fd = open(path);
  try {
    check(fsync(fd), "fsync");
  } catch (error) {
    if (!cannotSyncDirectories(error)) throw error;
  } finally {
    close(fd);
  }
}

/** The third step. */
export function commitWriter(writer: Writer, source?: CopySource): void {
  const { options, path, stat } = writer;
  closeWriter(writer, source);
  renameIntoPlace(LIBC_FILE_SYSTEM, writer, options.noClobber);
  if (options.sync && path !== undefined && stat.kind === "file") syncDirectory(dirname(path));
}

/** Gives up. What was written in place stays, uncached, and a temporary file goes. */
export function abandonWriter(writer: Writer): void {
  removeTemporary(LIBC_FILE_SYSTEM, writer);
  if (!writer.isOpen) return;
  if (writer.temporaryPath === undefined) ignoreErrors(() => dropRest(writer));
  writer.isOpen = false;
  if (writer.path !== undefined) close(writer.fd);
}
