/** How many small files may have been asked for, and not yet read. Each holds a descriptor. */
import { numberAfter, readProcFile } from "../sys/process/proc_file.ts";

/** It keeps a cloud volume busy. With files of at most 1 MiB, it also bounds what is cached. */
const MAX_FILES = 64;
/** The runtime and its workers need about this many descriptors. */
const RESERVED_DESCRIPTORS = 32;
const SHARE_OF_DESCRIPTORS = 1 / 4;

/** Returns the number of files, given how many descriptors the process may have. */
export function filesInFlightFor(descriptorLimit: number): number {
  const spare = Math.floor((descriptorLimit - RESERVED_DESCRIPTORS) * SHARE_OF_DESCRIPTORS);
  return Math.max(0, Math.min(spare, MAX_FILES));
}

let maxFiles: number | undefined;

/** Returns the number for this process. */
export function maxFilesInFlight(): number {
  maxFiles ??= filesInFlightFor(
    numberAfter(readProcFile("/proc/self/limits"), "Max open files") || Infinity,
  );
  return maxFiles;
}
