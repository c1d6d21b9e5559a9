/** Decides whether a worker can be started now. If none can, the work is done on the calling thread. */

import { libc } from "../sys/ffi/libc.ts";
import { workingDirectoryName } from "../sys/files/held_directory.ts";
import { sleepSync } from "../sys/process/clock.ts";
import { descriptorLimit, openDescriptorCount } from "../sys/process/descriptors.ts";

/** A worker opens about ten descriptors as it starts. Deno panics if one of those cannot be had. */
const MIN_FREE_DESCRIPTORS = 32;
/** With fewer free than this, a burst of opens on the runtime's threads could take them all. */
const AMPLE_FREE_DESCRIPTORS = 4096;
const BURST_WATCH_MS = 2;
/** After a start has failed, none is tried for this long. */
const RETRY_AFTER_MS = 1000;

let areWorkersForbidden: boolean | undefined;
let nextTryTime = 0;

function hasDescriptorsToSpare(): boolean {
  const count = openDescriptorCount() ?? 0;
  const free = descriptorLimit() - count;
  if (free < MIN_FREE_DESCRIPTORS) return false;
  if (free >= AMPLE_FREE_DESCRIPTORS) return true;
  sleepSync(BURST_WATCH_MS);
  return (openDescriptorCount() ?? 0) <= count;
}

/** Whether the runtime permits workers at all. */
export function mayHaveWorkers(): boolean {
  areWorkersForbidden ??= libc().runtime.workerOptions?.() === null;
  return !areWorkersForbidden;
}

/** Whether a start is likely to succeed. */
export function canStartWorker(): boolean {
  if (!mayHaveWorkers() || performance.now() < nextTryTime) return false;
  const needsDirectory = libc().runtime.workerNeedsWorkingDirectory;
  if (needsDirectory && workingDirectoryName() === undefined) return false;
  return hasDescriptorsToSpare();
}

/** Has to be called when a start has failed all the same. */
export function noteFailedStart(): void {
  nextTryTime = performance.now() + RETRY_AFTER_MS;
}
