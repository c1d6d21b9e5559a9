/**
 * Ends the writing of a file. It takes three steps, and a caller can still give up between them:
 *
 * 1. `dropRest` waits for the last pages and drops them.
 * 2. `closeWriter` gives a temporary file a name and its permissions, syncs if asked, and closes.
 * 3. `commitWriter` renames a temporary file into place.
 *
 * Each step first does the earlier ones, if they have not been done.
 */
import { check, deserializeError, ignoreErrors } from "../../sys/errno.ts";
import { linkDescriptor } from "../../sys/files/directory.ts";
import { hasPages } from "../../sys/files/file_kind.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import { fsync } from "../../sys/files/io.ts";
import { closeFile, openForReading } from "../../sys/locks/user_file.ts";
import { dropRest, type Writer } from "../io/writer.ts";
import {
  cannotSyncDirectories,
  discardName,
  releaseDirectory,
  renameIntoPlace,
} from "./destination.ts";
import { applyPermissions, type CopySource } from "./permissions.ts";

/** The second step. */
export function closeWriter(writer: Writer, source?: CopySource): void {
  if (!writer.isOpen) return;
  const { fd, stat: { kind }, options, path } = writer;
  dropRest(writer);
  // The name comes first. Only a file's owner may link it, and a sync must cover the link.
  if (writer.isUnnamed) check(linkDescriptor(fd, writer.temporaryPath!), "linkat");
  writer.isUnnamed = false;
  writer.notKept = applyPermissions(LIBC_FILE_SYSTEM, writer, source);
  if (options.sync && (hasPages(kind) || kind === "special file")) check(fsync(fd), "fsync");
  writer.isOpen = false;
  if (path !== undefined) check(closeFile(fd), "close");
}

function syncDirectory(path: string): void {
  const fd = openForReading(path);
  try {
    check(fsync(fd), "fsync");
  } catch (error) {
    if (!cannotSyncDirectories(error)) throw error;
  } finally {
    closeFile(fd);
  }
}

/** The third step. If something could not be preserved, it throws once the file is in place. */
export function commitWriter(writer: Writer, source?: CopySource): void {
  const { options, directory } = writer;
  closeWriter(writer, source);
  renameIntoPlace(LIBC_FILE_SYSTEM, writer, options.noClobber);
  if (options.sync && directory) syncDirectory(`${directory.prefix}.`);
  releaseDirectory(writer);
  if (writer.notKept) throw deserializeError(writer.notKept);
}

/** Gives up. What was written in place stays, uncached, and a temporary file goes. */
export function abandonWriter(writer: Writer): void {
  discardName(LIBC_FILE_SYSTEM, writer);
  if (!writer.isOpen) return;
  if (writer.temporaryPath === undefined) ignoreErrors(() => dropRest(writer));
  writer.isOpen = false;
  if (writer.path !== undefined) closeFile(writer.fd);
}
