/** Finds the real descriptor of a borrowed file. */
import { attempt, fromRuntime, SystemFailure } from "../sys/errno.ts";
import { namesIn } from "../sys/directory.ts";
import { libc, unsupported } from "../sys/libc.ts";
import { hasDuplicate, seek } from "../sys/open.ts";
import { hasPages, type Stat, statFd } from "../sys/stat.ts";
import type { DenoFile, Target } from "./file_ref.ts";

/** `Deno.SeekMode` */
export const SEEK_MODE = { start: 0, current: 1, end: 2 } as const;

const found = new WeakMap<DenoFile, number>();

/** Throws where a number from `node:fs` would name some other file to the kernel. */
export function requireRealDescriptors(): void {
  const release = libc().runtime.descriptorsNeed;
  if (!release) return;
  throw unsupported(`descriptors need ${release} or later, so pass a path or a Deno.FsFile`);
}

/** A test that the file's own descriptor passes. Throws if the file is closed. */
function likeness(file: DenoFile): (stat: Stat) => boolean {
  try {
    const { dev, ino } = file.statSync();
    return (stat) => stat.device === dev && stat.inodeHigh * 2 ** 32 + stat.inodeLow === ino;
  } catch {
    // stat needs read permission even on an open file. Without it, the position alone must tell.
    file.seekSync(0, SEEK_MODE.current);
    return (stat) => hasPages(stat.kind);
  }
}

function descriptors(isLike: (stat: Stat) => boolean): number[] {
  // Another thread may close one meanwhile.
  return namesIn("/proc/self/fd").map(Number).filter((fd) => attempt(() => isLike(statFd(fd))));
}

/** Picks the descriptors whose position follows the file's, or none if it is unsafe to try. */
function followers(file: DenoFile, candidates: number[]): number[] {
  const at = (offset: number) => (fd: number) => seek(fd, 0, "current") === offset;
  const position = file.seekSync(0, SEEK_MODE.current);
  const alike = candidates.filter(at(position))
    .filter((fd) => !hasDuplicate(fd, [0, 1, 2]));
  // Deno reads and writes through a duplicate. Moving the position under one would corrupt data.
  if (alike.some((fd, i) => hasDuplicate(fd, alike.slice(i + 1)))) return [];
  if (file.seekSync(0, SEEK_MODE.current) !== position) return [];
  try {
    return alike.filter(at(file.seekSync(position > 0 ? position - 1 : 1, SEEK_MODE.start)));
  } finally {
    file.seekSync(position, SEEK_MODE.start);
  }
}

/** A `Deno.FsFile` hides its descriptor, so it is looked for among those of the process. */
function find(file: DenoFile): number {
  const isLike = likeness(file); // First, so that a closed file never gets its old number.
  if (found.has(file)) return found.get(file)!;
  let candidates = descriptors(isLike);
  if (candidates.length > 1) candidates = followers(file, candidates);
  if (candidates.length !== 1) {
    const reason = "its descriptor cannot be told from another of the same file, " +
      "so await its reads and writes first, or open it with node:fs";
    throw new SystemFailure("EBUSY", "fcntl", reason);
  }
  found.set(file, candidates[0]!);
  return candidates[0]!;
}

/** The descriptor of a target that is not a path. Throws rather than guess. */
export function descriptorOf({ fd, denoFile }: Target): number {
  libc();
  if (denoFile) {
    try {
      return find(denoFile);
    } catch (error) {
      throw fromRuntime(error, "lseek");
    }
  }
  requireRealDescriptors();
  return fd!;
}
