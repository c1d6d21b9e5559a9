/** How much memory the page cache can have: the machine's, within the limits of our cgroups. */
import { numberAfter, readProcFile } from "../process/proc_file.ts";
import { cgroupDirectories } from "../process/tasks.ts";

/** Amounts of memory, in bytes. */
export interface Memory {
  /** All the memory that there is, or that a limit allows. */
  readonly total: number;
  /** Memory that is unused. */
  readonly free: number;
  /** Memory that is unused, or that the kernel could reclaim. */
  readonly available: number;
}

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

function machineMemory(locked: number): Memory {
  const meminfo = readProcFile("/proc/meminfo");
  const bytes = (name: string): number => numberAfter(meminfo, name) * 1024 || 0;
  const miscounted = miscountedAsCache(locked, bytes("Mapped"), bytes("Unevictable"));
  return {
    total: bytes("MemTotal") || Infinity,
    free: bytes("MemFree") || Infinity,
    available: (bytes("MemAvailable") || Infinity) - miscounted,
  };
}

function cgroupMemory(directory: string, version: CgroupVersion, locked: number): Memory {
  const read = (name: string): string => readProcFile(`${directory}/${name}`);
  const stat = read("memory.stat");
  // In v1, the figures that include the groups below have a prefix.
  const bytes = (name: string): number =>
    numberAfter(stat, `total_${name}`) || numberAfter(stat, name) || 0;

  const ownLimits = version.limitFiles.map((name) => parseInt(read(name)) || Infinity);
  // In a container, this is the only sign of a limit on a parent that is not mounted.
  const inheritedLimit = bytes("hierarchical_memory_limit") || Infinity;
  const limit = Math.min(...ownLimits, inheritedLimit);
  if (limit >= UNLIMITED_BYTES) return { total: Infinity, free: Infinity, available: Infinity };

  const free = limit - Number(read(version.usageFile));
  const mapped = bytes("file_mapped") || bytes("mapped_file");
  const miscounted = miscountedAsCache(locked, mapped, bytes("unevictable"));
  const cache = Math.max(0, bytes("active_file") + bytes("inactive_file") - miscounted);
  return { total: limit, free, available: free + cache + bytes("slab_reclaimable") };
}

/** Measures the memory now. An amount that the kernel does not give is infinite. */
export function measureMemory(): Memory {
  const locked = lockedBytes();
  const ownGroups = readProcFile("/proc/self/cgroup");
  const amounts = [machineMemory(locked)];
  for (const version of CGROUP_VERSIONS) {
    for (const directory of cgroupDirectories(version.pathPattern, version.mountPoint, ownGroups)) {
      amounts.push(cgroupMemory(directory, version, locked));
    }
  }
  return {
    total: Math.min(...amounts.map(({ total }) => total)),
    free: Math.min(...amounts.map(({ free }) => free)),
    available: Math.min(...amounts.map(({ available }) => available)),
  };
}
