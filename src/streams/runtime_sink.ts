/** Writes a file where libc cannot be used. It moves the bytes and gives no advice. */
import fs from "node:fs";
import { retryWhileBusy } from "../async/retry.ts";
import {
  cannotSyncDirectories,
  type Destination,
  type DestinationOptions,
  discardName,
  openDestination,
  renameIntoPlace,
  requireDifferentFiles,
} from "../core/replace/destination.ts";
import { applyPermissions, type CopySource } from "../core/replace/permissions.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { callRuntime, deserializeError, hasCode, ignoreErrors } from "../sys/errno.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { RUNTIME_FILE_SYSTEM } from "../sys/files/file_system.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { runtimePathOf, toRuntimeFile } from "./runtime_file.ts";
import type { Sink } from "./source_and_sink.ts";

async function syncDirectory(path: string): Promise<void> {
  try {
    const directory = await callRuntime("open", () => fs.promises.open(fsPath(path)));
    await callRuntime("fsync", () => directory.sync().finally(() => directory.close()));
  } catch (error) {
    // Windows cannot sync a directory either.
    if (!cannotSyncDirectories(error) && !hasCode(error, "EPERM", "EISDIR")) throw error;
  }
}

/** Opens a sink that writes with the runtime's own functions. `source` is given for a copy. */
export async function openRuntimeSink(
  checked: CheckedFile,
  options: DestinationOptions,
  signal: AbortSignal | undefined,
  source?: CopySource,
): Promise<Sink> {
  const { fd, denoFile } = checked;
  const path = runtimePathOf(checked);
  const open = (): Promise<Destination> =>
    Promise.resolve(openDestination(RUNTIME_FILE_SYSTEM, path ?? fd!, options, source?.stat));
  const destination = denoFile ? undefined : await retryWhileBusy(open, signal);
  const file = toRuntimeFile(denoFile ?? destination!.fd, signal);
  const stat = file.stat();
  const isOwn = destination?.path !== undefined;
  // A Deno.FsFile that may not be read has no known kind.
  const mayBeFile = hasPages(stat.kind) || stat.kind === "special file";
  if (denoFile) requireDifferentFiles(source?.stat, stat);
  if (options.method === "append" && !isOwn && mayBeFile) file.seekToEnd();

  let isOpen = isOwn;
  function closeFile(): void {
    if (!isOpen) return;
    isOpen = false;
    RUNTIME_FILE_SYSTEM.close(destination!.fd);
  }

  function abandon(): Promise<void> {
    ignoreErrors(closeFile);
    if (destination) discardName(RUNTIME_FILE_SYSTEM, destination);
    return Promise.resolve();
  }

  async function write(bytes: Uint8Array): Promise<void> {
    let written = 0;
    while (written < bytes.length) written += await file.write(bytes.subarray(written));
  }

  return {
    fd: destination?.fd ?? -1,
    write,
    async writeAll(chunks) {
      for (const chunk of chunks) await write(chunk);
    },
    async close() {
      const notKept = destination && applyPermissions(RUNTIME_FILE_SYSTEM, destination, source);
      if (options.sync && mayBeFile) await file.sync();
      closeFile();
      if (destination?.path === undefined) return;
      if (destination.temporaryPath !== undefined) signal?.throwIfAborted();
      renameIntoPlace(RUNTIME_FILE_SYSTEM, destination, options.noClobber);
      if (options.sync && destination.directory) await syncDirectory(destination.directory.prefix);
      if (notKept) throw deserializeError(notKept);
    },
    abandon,
    forget: abandon,
  };
}
