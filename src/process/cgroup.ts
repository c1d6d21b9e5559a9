/** The processes of a cgroup, and the cache that is charged to it. Both versions are read. */
import { pageSize } from "../sys/cache/pages.ts";
import { hasCode, isGone, SystemError } from "../sys/errno.ts";
import { readDirectory } from "../sys/files/directory.ts";
import { statPath, tryStat } from "../sys/files/stat.ts";
import { isInCgroupFileSystem } from "../sys/files/storage.ts";
import { numberAfter, readProcFile, readProcFileOrThrow } from "../sys/process/proc_file.ts";

/** The members of a cgroup and of all the groups below it. */
export interface CgroupMembers {
  readonly pids: Set<number>;
  /** The processes that are in another PID namespace, and so have no id here. */
  hidden: number;
}

function requireCgroup(directory: string): void {
  if (isInCgroupFileSystem(directory) && statPath(directory).kind === "directory") return;
  const example = "/sys/fs/cgroup/system.slice/NAME.service";
  throw new SystemError(
    "EINVAL",
    "statfs",
    `it is not the directory of a cgroup, such as ${example}`,
  );
}

function readIds(directory: string): number[] {
  const parse = (name: string): number[] =>
    readProcFileOrThrow(`${directory}/${name}`).match(/\d+/g)?.map(Number) ?? [];
  try {
    return parse("cgroup.procs");
  } catch (error) {
    // A threaded group lists only threads, and each of those shows the files of its process.
    if (hasCode(error, "ENOTSUP", "EOPNOTSUPP")) return parse("cgroup.threads");
    throw error;
  }
}

function addMembers(directory: string, members: CgroupMembers): void {
  for (const pid of readIds(directory)) {
    if (pid === 0) members.hidden++;
    else members.pids.add(pid);
  }
  for (const name of readDirectory(directory)) {
    const path = `${directory}/${name}`;
    const stat = tryStat(path);
    if (typeof stat === "number" || stat.kind !== "directory") continue;
    try {
      addMembers(path, members);
    } catch (error) {
      if (!isGone(error)) throw error;
    }
  }
}

/** Lists the processes of a cgroup. Throws EINVAL for a directory that is none. */
export function cgroupMembers(directory: string): CgroupMembers {
  requireCgroup(directory);
  const members = { pids: new Set<number>(), hidden: 0 };
  addMembers(directory, members);
  return members;
}

/** Returns the pages of cache that are charged to a cgroup, or null if it does not count memory. */
export function chargedPages(directory: string): number | null {
  const stat = readProcFile(`${directory}/memory.stat`);
  const inVersion1 = numberAfter(stat, "total_cache");
  const bytes = Number.isNaN(inVersion1) ? numberAfter(stat, "file") : inVersion1;
  return Number.isNaN(bytes) ? null : Math.round(bytes / pageSize());
}
