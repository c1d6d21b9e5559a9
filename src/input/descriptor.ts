/** Finds the real descriptor of a borrowed file. */
import { callRuntimeSync, ignoreErrors, SystemError } from "../sys/errno.ts";
import { libc, unsupported } from "../sys/ffi/libc.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { inodeOf } from "../sys/files/identity.ts";
import { isDuplicate, seek } from "../sys/files/open.ts";
import { type Stat, statFd } from "../sys/files/stat.ts";
import { descriptorsOf } from "../sys/process/processes.ts";
import type { CheckedFile, DenoFile } from "./file_ref.ts";

/** `Deno.SeekMode` */
export const SEEK_MODE = { start: 0, current: 1, end: 2 } as const;

const STANDARD_STREAMS = [0, 1, 2];

const knownDescriptors = new WeakMap<DenoFile, number>();

/** Throws where a number from `node:fs` would name some other file to the kernel. */
export function requireRealDescriptors(): void {
  const release = libc().runtime.realDescriptorsSince;
  if (!release) return;
  throw unsupported(`descriptors need ${release} or later, so pass a path or a Deno.FsFile`);
}

/** Returns a test that the file's own descriptor passes. Throws if the file is closed. */
function matcherFor(file: DenoFile): (stat: Stat) => boolean {
  try {
    const { dev, ino } = file.statSync();
    return (stat) => stat.device === dev && inodeOf(stat) === ino;
  } catch {
    // stat needs read permission even on an open file. Without it, the position alone must tell.
    file.seekSync(0, SEEK_MODE.current);
    return (stat) => hasPages(stat.kind);
  }
}

function openDescriptors(matches: (stat: Stat) => boolean): number[] {
  // Another thread may close one meanwhile.
  return descriptorsOf("self").filter((fd) => ignoreErrors(() => matches(statFd(fd))));
}

function isAt(fd: number, position: number): boolean {
  return seek(fd, 0, "current") === position;
}

function haveDuplicates(fds: number[]): boolean {
  return fds.some((fd, index) => fds.slice(index + 1).some((other) => isDuplicate(fd, other)));
}

/** Moves the file's position for a moment, and returns the descriptors that move with it. */
function descriptorsThatFollow(file: DenoFile, candidates: number[]): number[] {
  const position = file.seekSync(0, SEEK_MODE.current);
  const alike = candidates
    .filter((fd) => isAt(fd, position))
    .filter((fd) => !STANDARD_STREAMS.some((stream) => isDuplicate(fd, stream)));
  // Deno reads and writes through a duplicate. Moving the position under one would corrupt data.
  if (haveDuplicates(alike) || file.seekSync(0, SEEK_MODE.current) !== position) return [];
  try {
    const moved = file.seekSync(position > 0 ? position - 1 : 1, SEEK_MODE.start);
    return alike.filter((fd) => isAt(fd, moved));
  } finally {
    file.seekSync(position, SEEK_MODE.start);
  }
}

/** A `Deno.FsFile` hides its descriptor, so that is looked for among those of the process. */
function findDescriptor(file: DenoFile): number {
  // This comes first, so that a closed file never gets its old number.
  const matches = matcherFor(file);
  const known = knownDescriptors.get(file);
  if (known !== undefined) return known;
  let candidates = openDescriptors(matches);
  if (candidates.length > 1) candidates = descriptorsThatFollow(file, candidates);
  if (candidates.length !== 1) {
    const reason = "its descriptor cannot be told from another of the same file, " +
      "so await its reads and writes first, or open it with node:fs";
    throw new SystemError("EBUSY", "fcntl", reason);
  }
  knownDescriptors.set(file, candidates[0]!);
  return candidates[0]!;
}

/** Returns the descriptor of a file that is not a path. Throws rather than guess. */
export function descriptorOf({ fd, denoFile }: CheckedFile): number {
  libc();
  if (denoFile) return callRuntimeSync("lseek", () => findDescriptor(denoFile));
  requireRealDescriptors();
  return fd!;
}
