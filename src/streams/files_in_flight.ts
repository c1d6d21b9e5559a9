/** How many small files may have been asked for, and not yet read. Each holds a descriptor. */
import { descriptorLimit, shareOfDescriptors } from "../sys/process/descriptors.ts";

/** It keeps a cloud volume busy. With files of at most 1 MiB, it also bounds what is cached. */
const MAX_FILES = 64;

let maxFiles: number | undefined;

/** Returns the number for this process. */
export function maxFilesInFlight(): number {
  maxFiles ??= shareOfDescriptors(descriptorLimit(), MAX_FILES);
  return maxFiles;
}
