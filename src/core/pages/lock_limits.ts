/**
 * The limits on locking memory. They are checked before anything is loaded, because at the end of
 * its memory the kernel would rather kill the process than refuse.
 */
import { availableMemory, lockedBytes } from "../../sys/cache/memory.ts";
import { isError, SystemError } from "../../sys/errno.ts";
import { numberAfter, readProcFile } from "../../sys/process/proc_file.ts";
import { KiB, MiB } from "../span.ts";

/** What is left for the process itself to grow into. */
const SPARE_BYTES = 16 * MiB;
const SPARE_MAPPINGS = 500;
/** The kernel's own memory for a mapping and its inode. */
const BYTES_PER_MAPPING = 2 * KiB;
/** Page tables add at most this share to the pages that they map. */
const PAGE_TABLE_SHARE = 1 / 256;
const CAP_IPC_LOCK = 14n;

/** What some locks need. */
export interface LockCost {
  readonly bytes: number;
  readonly mappings: number;
}

/** What is left for more locks. */
export interface LockLimits {
  readonly memoryBytes: number;
  /** What `RLIMIT_MEMLOCK` leaves. */
  readonly lockableBytes: number;
  readonly mappings: number;
}

function lockError(reason: string): SystemError {
  return new SystemError("ENOMEM", "mlock", reason);
}

function mebibytes(bytes: number): string {
  return `${Number((bytes / MiB).toFixed(2))} MiB`;
}

function maxMapCount(): number {
  return parseInt(readProcFile("/proc/sys/vm/max_map_count")) || Infinity;
}

function memlockLimit(): number {
  const limit = numberAfter(readProcFile("/proc/self/limits"), "Max locked memory");
  return Number.isNaN(limit) ? Infinity : limit;
}

function mayIgnoreMemlockLimit(): boolean {
  const capabilities = /^CapEff:\s*(\w+)/m.exec(readProcFile("/proc/self/status"))?.[1] ?? "0";
  return (BigInt(`0x${capabilities}`) >> CAP_IPC_LOCK & 1n) === 1n;
}

function memlockError(): SystemError {
  const limit = `this process may lock only ${mebibytes(memlockLimit())} (RLIMIT_MEMLOCK)`;
  return lockError(`${limit}: raise that with ulimit -l, or LimitMEMLOCK in a systemd unit`);
}

/** Measures the limits now. */
export function measureLockLimits(): LockLimits {
  const mappingsInUse = readProcFile("/proc/self/maps").split("\n").length;
  return {
    memoryBytes: availableMemory() - SPARE_BYTES,
    lockableBytes: mayIgnoreMemlockLimit() ? Infinity : memlockLimit() - lockedBytes(),
    mappings: maxMapCount() - SPARE_MAPPINGS - mappingsInUse,
  };
}

/** Throws ENOMEM, with the limit and the way out, unless some more locks fit. */
export function requireWithinLimits(limits: LockLimits, { bytes, mappings }: LockCost): void {
  const left = Math.max(0, limits.memoryBytes - mappings * BYTES_PER_MAPPING) /
    (1 + PAGE_TABLE_SHARE);
  if (bytes > left) {
    const limit = "the machine's or the cgroup's memory (MemoryMax, docker --memory)";
    throw lockError(`${mebibytes(bytes)} is more than the ${mebibytes(left)} left of ${limit}`);
  }
  if (mappings > Math.max(0, limits.mappings)) {
    const limit = `it needs ${mappings} mappings, and a process may have ${maxMapCount()} in all`;
    throw lockError(`${limit}: lock fewer files or ranges, or raise vm.max_map_count`);
  }
  if (bytes > Math.max(0, limits.lockableBytes)) throw memlockError();
}

/** Returns the error for a call that failed, with this negated errno, to lock `bytes` more. */
export function explainFailedLock(result: number, bytes: number): SystemError {
  const isOverLimit = isError(result, "ENOMEM", "EAGAIN") && !mayIgnoreMemlockLimit() &&
    lockedBytes() + bytes > memlockLimit();
  // In a user namespace the capability may show and yet not count.
  if (isOverLimit || isError(result, "EPERM")) return memlockError();
  const causes = "memory, mappings or RLIMIT_MEMLOCK (ulimit -l, LimitMEMLOCK) ran out";
  return lockError(`${causes}, or a page could not be read`);
}
