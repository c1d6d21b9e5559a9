/** Writes a file where libc cannot be used. It moves the bytes and gives no advice. */
import fs from "node:fs";
import { promisify } from "node:util";
import { retryWhileBusy } from "../async/retry.ts";
import {
  abandonDestination,
  canBeSynced,
  closeDestination,
  commitDestination,
  type CommitSteps,
} from "../core/replace/commit.ts";
import {
  type Destination,
  type DestinationOptions,
  openDestination,
  requireDifferentFiles,
} from "../core/replace/destination.ts";
import type { CopySource } from "../core/replace/permissions.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { callRuntime } from "../sys/errno.ts";
import { RUNTIME_FILE_SYSTEM } from "../sys/files/file_system.ts";
import { runtimePathOf, toRuntimeFile } from "./runtime_file.ts";
import type { Sink } from "./source_and_sink.ts";

async function awaitSteps(steps: CommitSteps): Promise<void> {
  let step = steps.next();
  while (!step.done) {
    const fd = step.value;
    step = await callRuntime("fsync", () => promisify(fs.fsync)(fd))
      .then(() => steps.next(), (error) => steps.throw(error));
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
  const mayBeFile = canBeSynced(stat);
  if (denoFile) requireDifferentFiles(source?.stat, stat);
  if (options.method === "append" && !isOwn && mayBeFile) file.seekToEnd();

  function abandon(): Promise<void> {
    if (destination) abandonDestination(RUNTIME_FILE_SYSTEM, destination);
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
      if (!destination) return options.sync && mayBeFile ? await file.sync() : undefined;
      await awaitSteps(closeDestination(RUNTIME_FILE_SYSTEM, destination, source));
      if (destination.temporaryPath !== undefined) signal?.throwIfAborted();
      await awaitSteps(commitDestination(RUNTIME_FILE_SYSTEM, destination, source));
    },
    abandon,
    forget: abandon,
  };
}
