/** How many more threads this process may start. Bun aborts if it starts one at the limit. */

import { C } from "../ffi/libc.ts";
import { get64, struct } from "../ffi/struct.ts";
import { numberAfter, readProcFile } from "./proc_file.ts";
import { processIds } from "./processes.ts";

const RLIMIT_NPROC = 6;

/** For each version of cgroups: what finds our group in `/proc/self/cgroup`, and where it is mounted. */
const PIDS_CONTROLLERS = [
  [/^\d+:pids:(.*)/m, "/sys/fs/cgroup/pids"],
  [/^0::(.*)/m, "/sys/fs/cgroup"],
] as const;

/** struct rlimit { u64 soft, hard; } */
const rlimit = struct(16);

/** Returns the directories of a cgroup and of every group above it, each of which limits it. */
export function cgroupDirectories(
  pathPattern: RegExp,
  mountPoint: string,
  ownGroups: string,
): string[] {
  const names = pathPattern.exec(ownGroups)?.[1]?.split("/") ?? [];
  return names.map((_, depth) => mountPoint + names.slice(0, depth + 1).join("/"));
}

function cgroupsAllow(count: number): boolean {
  const ownGroups = readProcFile("/proc/self/cgroup");
  return PIDS_CONTROLLERS.every(([pattern, mountPoint]) =>
    cgroupDirectories(pattern, mountPoint, ownGroups).every((directory) => {
      const limit = parseInt(readProcFile(`${directory}/pids.max`));
      return isNaN(limit) || Number(readProcFile(`${directory}/pids.current`)) + count <= limit;
    })
  );
}

function tasksOfUser(): number {
  const user = numberAfter(readProcFile("/proc/self/status"), "Uid");
  let tasks = 0;
  for (const pid of processIds()) {
    const status = readProcFile(`/proc/${pid}/status`);
    if (numberAfter(status, "Uid") === user) tasks += numberAfter(status, "Threads");
  }
  return tasks;
}

function userLimitAllows(count: number): boolean {
  const limit = C.getrlimit(RLIMIT_NPROC, rlimit.bytes) === 0 ? get64(rlimit.words, 0) : -1;
  if (limit < 0) return true;
  // The number of all tasks is quick to read, and is usually far below the limit.
  const allTasks = Number(/\/(\d+)/.exec(readProcFile("/proc/loadavg"))?.[1] ?? 0);
  return allTasks + count <= limit || tasksOfUser() + count <= limit;
}

/** Whether `RLIMIT_NPROC` and `pids.max` leave room for some more tasks. */
export function hasRoomForTasks(count: number): boolean {
  return userLimitAllows(count) && cgroupsAllow(count);
}
