/** How much memory the page cache can have: the machine's, within the limits of our cgroups. */
import { monotonicMs } from "../process/clock.ts";
import { numberAfter, readProcFile } from "../process/proc_file.ts";
import { cgroupDirectories } from "../process/tasks.ts";
import { pageSize } from "./pages.ts";

interface CgroupVersion {
  /** Finds our group's path in `/proc/self/cgroup`. */
  readonly pathPattern: RegExp;
  readonly mountPoint: string;
  readonly limitFiles: readonly string[];
  readonly usageFile: string;
}

const CGROUP_VERSIONS: readonly CgroupVersion[] = [{
  pathPattern: /^\d+:memory:(.*)/m,
  mountPoint: "/sys/fs/cgroup/memory",
  limitFiles: ["memory.limit_in_bytes"],
  usageFile: "memory.usage_in_bytes",
}, {
  pathPattern: /^0::(.*)/m,
  mountPoint: "/sys/fs/cgroup",
  limitFiles: ["memory.max", "memory.high"],
  usageFile: "memory.current",
}];

/** Cgroup v1 shows "no limit" as a number above this. */
const UNLIMITED_BYTES = 2 ** 62;
/** Limits seldom change, and take far longer to read than what is in use does. */
const LIMITS_KNOWN_FOR_MS = 2000;

/** A cgroup that has a limit. */
interface Group {
  readonly directory: string;
  readonly usageFile: string;
  readonly limit: number;
}

interface Limits {
  readonly groups: Group[];
  /** What the kernel keeps unused for itself. */
  readonly reservedBytes: number;
  readonly readTime: number;
}

let knownLimits: Limits | undefined;

function readGroup(directory: string, { limitFiles, usageFile }: CgroupVersion): Group {
  const read = (name: string): string => readProcFile(`${directory}/${name}`);
  const ownLimits = limitFiles.map((name) => parseInt(read(name)) || Infinity);
  // In a container, this is the only sign of a limit on a parent that is not mounted.
  const inheritedLimit = numberAfter(read("memory.stat"), "hierarchical_memory_limit") || Infinity;
  return { directory, usageFile, limit: Math.min(...ownLimits, inheritedLimit) };
}

/**
 * Returns how many unused pages the cache cannot have, given the text of `/proc/zoneinfo`. The kernel
 * reclaims until a zone has its high watermark unused, and keeps a part of the low zones for devices.
 */
export function reservedPagesOf(zoneinfo: string): number {
  let pages = 0;
  for (const zone of zoneinfo.split(/^Node /m)) {
    const count = (name: string): number => numberAfter(zone, ` +${name}`) || 0;
    const protection = /protection: \((.*)\)/.exec(zone)?.[1]?.split(",").map(Number) ?? [0];
    pages += Math.min(count("managed"), count("high(?!:)") + Math.max(...protection));
  }
  return pages;
}

function limits(): Limits {
  const readTime = monotonicMs();
  if (knownLimits && readTime < knownLimits.readTime + LIMITS_KNOWN_FOR_MS) return knownLimits;
  const ownGroups = readProcFile("/proc/self/cgroup");
  const groups = CGROUP_VERSIONS.flatMap((version) =>
    cgroupDirectories(version.pathPattern, version.mountPoint, ownGroups)
      .map((directory) => readGroup(directory, version))
  ).filter(({ limit }) => limit < UNLIMITED_BYTES);
  const reservedBytes = knownLimits?.reservedBytes ||
    reservedPagesOf(readProcFile("/proc/zoneinfo")) * pageSize();
  knownLimits = { groups, reservedBytes, readTime };
  return knownLimits;
}

function unusedIn({ directory, usageFile, limit }: Group): number {
  return limit - Number(readProcFile(`${directory}/${usageFile}`) || limit);
}

/** Amounts of memory, in bytes. */
export interface Memory {
  /** All the memory that there is, or that a limit allows. It is infinite if the kernel does not tell. */
  readonly total: number;
  /** What can be filled without pushing anything out. It is 0 if the kernel does not tell. */
  readonly free: number;
}

/** Measures the memory that is unused beyond the kernel's watermarks, and within the cgroup's limits. */
export function freeMemory(): Memory {
  const { groups, reservedBytes } = limits();
  const meminfo = readProcFile("/proc/meminfo");
  const total = numberAfter(meminfo, "MemTotal") * 1024 || Infinity;
  const unused = numberAfter(meminfo, "MemFree") * 1024 || 0;
  return {
    total: Math.min(total, ...groups.map(({ limit }) => limit)),
    free: Math.max(0, Math.min(unused - reservedBytes, ...groups.map(unusedIn))),
  };
}

/** Returns how much memory this process has that is not backed by a file. */
export function ownMemory(): number {
  return numberAfter(readProcFile("/proc/self/status"), "RssAnon") * 1024 || 0;
}

/** Returns how many bytes this process has locked. */
export function lockedBytes(): number {
  return numberAfter(readProcFile("/proc/self/status"), "VmLck") * 1024 || 0;
}

/**
 * Returns how much of our locked memory the kernel still counts as reclaimable cache. Linux 6.1
 * does so for large folios, as on XFS. Locked pages are mapped, which bounds the amount.
 */
function miscountedAsCache(locked: number, mapped: number, unevictable: number): number {
  return Math.max(0, Math.min(locked, mapped) - unevictable);
}

function availableOnMachine(locked: number): number {
  const meminfo = readProcFile("/proc/meminfo");
  const bytes = (name: string): number => numberAfter(meminfo, name) * 1024 || 0;
  const miscounted = miscountedAsCache(locked, bytes("Mapped"), bytes("Unevictable"));
  return (bytes("MemAvailable") || Infinity) - miscounted;
}

function availableIn(group: Group, locked: number): number {
  const stat = readProcFile(`${group.directory}/memory.stat`);
  // In v1, the figures that include the groups below have a prefix.
  const bytes = (name: string): number =>
    numberAfter(stat, `total_${name}`) || numberAfter(stat, name) || 0;
  const mapped = bytes("file_mapped") || bytes("mapped_file");
  const miscounted = miscountedAsCache(locked, mapped, bytes("unevictable"));
  const cache = Math.max(0, bytes("active_file") + bytes("inactive_file") - miscounted);
  // Cgroup v1 does not tell how much of the kernel's own memory is for cached names and inodes.
  const kernel = Number(readProcFile(`${group.directory}/memory.kmem.usage_in_bytes`));
  return unusedIn(group) + cache + (bytes("slab_reclaimable") || kernel);
}

/** Returns how many bytes are unused, or could be reclaimed. That is infinite if the kernel does not tell. */
export function availableMemory(): number {
  const locked = lockedBytes();
  const inGroups = limits().groups.map((group) => availableIn(group, locked));
  return Math.min(availableOnMachine(locked), ...inGroups);
}
