/**
 * Finds out whether closing a descriptor would drop a lock. A process loses all its POSIX locks on a
 * file when it closes any descriptor of that file, and SQLite for one relies on those locks.
 */
import { ignoreErrors } from "../errno.ts";
import { C } from "../ffi/libc.ts";
import { struct } from "../ffi/struct.ts";
import { keyOf } from "../files/identity.ts";
import { isOnSmb } from "../files/mounts.ts";
import { statFd } from "../files/stat.ts";
import { openDescriptorCount } from "../process/descriptors.ts";
import { descriptorsOf } from "../process/processes.ts";

/** Unlike `F_GETLK`, this reports the locks of the process that asks too. */
const F_OFD_GETLK = 36;
const F_WRLCK = 1;
const F_UNLCK = 2;
const PID_WORD = 6;

/** Looking at more descriptors than this takes too long to be done for each close. */
const MAX_DESCRIPTORS_TO_SCAN = 128;

/** struct flock { short type, whence; off_t start, len; pid_t pid; } */
const flock = struct(32);

/** The kernel names only the first lock that it finds, so another process's lock can hide ours. */
function firstLockOn(fd: number): "none" | "ours" | "unknown" {
  // On SMB the kernel tests for a lock by taking one, which can fail another client's write.
  if (isOnSmb(fd)) return "unknown";
  flock.words.fill(0);
  flock.words[0] = F_WRLCK;
  if (C.fcntlLock(fd, F_OFD_GETLK, flock.bytes) !== 0) return "unknown";
  if (flock.words[0] === F_UNLCK) return "none";
  return flock.words[PID_WORD] === process.pid ? "ours" : "unknown";
}

function keyOfDescriptor(fd: number): string | undefined {
  return ignoreErrors(() => keyOf(statFd(fd, true)));
}

/** Lists the open descriptors by their files, or returns undefined if `/proc` cannot be read. */
function descriptorsByFile(): Map<string | undefined, number[]> | undefined {
  const descriptors = ignoreErrors(() => descriptorsOf("self"));
  return descriptors && Map.groupBy(descriptors, keyOfDescriptor);
}

/**
 * Returns a test of whether this process may hold a POSIX lock on an open file. It is good for this
 * turn of the event loop. `ownDescriptors` lists those through which no lock can have been taken.
 *
 * Where the kernel does not tell, the file counts as locked if it is open elsewhere in the process, as
 * a lock lasts no longer than the descriptor that it was taken through. Unless the test `isThorough`,
 * it always counts as locked in a process that has very many descriptors.
 */
export function lockTest(
  ownDescriptors: () => number[],
  isThorough: boolean,
): (fd: number) => boolean {
  let byFile: ReturnType<typeof descriptorsByFile>;
  let own: Set<number>;
  return (fd) => {
    const lock = firstLockOn(fd);
    if (lock !== "unknown") return lock === "ours";
    if (!isThorough && (openDescriptorCount() ?? 0) > MAX_DESCRIPTORS_TO_SCAN) return true;
    byFile ??= descriptorsByFile();
    own ??= new Set(ownDescriptors());
    if (!byFile) return true;
    return (byFile.get(keyOfDescriptor(fd)) ?? []).some((other) => other !== fd && !own.has(other));
  };
}
