/** Decides whether a worker can be started now. If none can, the work is done on the calling thread. */

import { availableMemory } from "../sys/cache/memory.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { libc, linux } from "../sys/ffi/libc.ts";
import { workingDirectoryName } from "../sys/files/held_directory.ts";
import { sleepSync } from "../sys/process/clock.ts";
import {
  descriptorLimit,
  openDescriptorCount,
  spareDescriptors,
} from "../sys/process/descriptors.ts";
import { hasRoomForTasks } from "../sys/process/tasks.ts";

/** A worker opens about ten descriptors as it starts. Deno panics if one of those cannot be had. */
const MIN_FREE_DESCRIPTORS = 32;
/** With fewer free than this, a burst of opens on the runtime's threads could take them all. */
const AMPLE_FREE_DESCRIPTORS = 4096;
const BURST_WATCH_MS = 2;
/** Beside the worker itself, the runtime starts threads for its collector and its compiler as it likes. */
const MIN_FREE_TASKS = 16;
/** A worker that we can do without is started only with this many free, as the program may come to need them. */
const AMPLE_FREE_TASKS = 128;
/** After a start has failed or been refused for a shortage, none is tried for this long. */
const RETRY_AFTER_MS = 1000;
/** An extra worker needs this many to be free, which is well above what it takes. */
const DESCRIPTORS_PER_EXTRA_WORKER = 48;
/** What a busy worker comes to take, and what has to be left for the program beyond that. */
const BYTES_PER_WORKER = 24 * 2 ** 20;
const RESERVED_BYTES = 96 * 2 ** 20;

let areWorkersForbidden: boolean | undefined;
let nextTryTime = 0;
let opensUnderWay = 0;

/** Counts an open that the runtime is making for us, which may take a descriptor at any moment. */
export async function whileOpening<T>(opening: Promise<T>): Promise<T> {
  opensUnderWay++;
  try {
    return await opening;
  } finally {
    opensUnderWay--;
  }
}

function hasDescriptorsToSpare(): boolean {
  const count = openDescriptorCount() ?? 0;
  const free = descriptorLimit() - count - opensUnderWay;
  if (free < MIN_FREE_DESCRIPTORS) return false;
  if (free >= AMPLE_FREE_DESCRIPTORS) return true;
  sleepSync(BURST_WATCH_MS);
  return (openDescriptorCount() ?? 0) <= count;
}

function hasTasksAndMemoryToSpare(freeTasks: number): boolean {
  const hasTasks = ignoreErrors(() => linux() && hasRoomForTasks(freeTasks)) ?? true;
  if (hasTasks && hasMemoryFor(1)) return true;
  nextTryTime = performance.now() + RETRY_AFTER_MS;
  return false;
}

/** The program matters more than our threads, and the kernel would kill it along with them. */
function hasMemoryFor(workers: number): boolean {
  const available = ignoreErrors(() => linux() && availableMemory()) ?? Infinity;
  return available >= RESERVED_BYTES + workers * BYTES_PER_WORKER;
}

function hasAllThatStartNeeds(freeTasks = MIN_FREE_TASKS): boolean {
  const needsDirectory = libc().runtime.workerNeedsWorkingDirectory;
  if (needsDirectory && workingDirectoryName() === undefined) return false;
  return hasDescriptorsToSpare() && hasTasksAndMemoryToSpare(freeTasks);
}

/** Whether the runtime permits workers at all. */
export function mayHaveWorkers(): boolean {
  areWorkersForbidden ??= libc().runtime.workerOptions?.() === null;
  return !areWorkersForbidden;
}

/** From now on no worker is started. */
export function forbidWorkers(): void {
  areWorkersForbidden = true;
}

/** Whether a start is likely to succeed, and leaves the program room. An `isOptional` worker is only for speed. */
export function canStartWorker(isOptional: boolean): boolean {
  return mayHaveWorkers() && performance.now() >= nextTryTime &&
    hasAllThatStartNeeds(isOptional ? AMPLE_FREE_TASKS : MIN_FREE_TASKS);
}

/** Takes note of a start that has failed. Unless a shortage explains that, every later one would too. */
export function noteFailedStart(): void {
  nextTryTime = hasAllThatStartNeeds() ? Infinity : performance.now() + RETRY_AFTER_MS;
}

/** Returns how many workers can be added to some that there are, without coming near any limit. */
export function roomForExtraWorkers(workers: number, wanted: number): number {
  const count = wanted - workers;
  if (count <= 0 || !canStartWorker(true)) return 0;
  const hasRoom = spareDescriptors() >= (workers + count) * DESCRIPTORS_PER_EXTRA_WORKER &&
    hasRoomForTasks(count + AMPLE_FREE_TASKS) &&
    hasMemoryFor(count);
  return hasRoom ? count : 0;
}
