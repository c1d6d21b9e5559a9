/** Finds out from `/proc` which files some processes are using. */
import constants from "node:constants";
import { basename } from "node:path";
import { ignoreErrors } from "../sys/errno.ts";
import { type Identity, inodeOf, keyOf } from "../sys/files/identity.ts";
import { threadCpuMs } from "../sys/process/clock.ts";
import { numberAfter, readProcFile } from "../sys/process/proc_file.ts";
import {
  type IoCounters,
  ioCountersOf,
  liveThreadOf,
  mappedFilesOf,
  openFilesOf,
} from "../sys/process/processes.ts";

/** What a scan of some processes found. */
export interface Holders {
  /** The processes that hold each file, by any of the keys that `holderKeysOf` gives. */
  readonly pidsByKey: Map<string, number[]>;
  readonly cpuMs: number;
}

/** On btrfs and overlayfs a mapping shows another device than stat does, so the name has to do. */
function keysOf(device: number, inode: number, path: string): string[] {
  return [`${inode} on ${device}`, `${inode} named ${basename(path)}`];
}

/** Returns the keys under which a scan may have listed a file. */
export function holderKeysOf(identity: Identity, path: string): string[] {
  return keysOf(identity.device, inodeOf(identity), path);
}

function append(lists: Map<string, number[]>, key: string, value: number): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}

/** Returns a process's open files, and the id under which `/proc` shows them. */
function listOpenFiles(pid: number): { thread: number; files: ReturnType<typeof openFilesOf> } {
  const files = ignoreErrors(() => openFilesOf(pid)) ?? [];
  const thread = files.length > 0 ? pid : liveThreadOf(pid) ?? pid;
  return { thread, files: thread === pid ? files : ignoreErrors(() => openFilesOf(thread)) ?? [] };
}

/** Lists what is open or mapped. A process that has ended, or is not ours to see, holds nothing. */
export function scanHolders(pids: number[]): Holders {
  const cpuMsBefore = threadCpuMs();
  const pidsByKey = new Map<string, number[]>();
  for (const pid of pids) {
    const { thread, files } = listOpenFiles(pid);
    for (const { stat } of files) append(pidsByKey, holderKeysOf(stat, "")[0]!, pid);
    for (const { device, inode, path } of mappedFilesOf(thread)) {
      for (const key of keysOf(device, inode, path)) append(pidsByKey, key, pid);
    }
  }
  return { pidsByKey, cpuMs: threadCpuMs() - cpuMsBefore };
}

/** A file that a process has open. */
export interface OpenPosition {
  /** The key of its identity. */
  readonly key: string;
  readonly position: number;
  readonly isReadOnly: boolean;
}

/** In the process `ownPid`, the files that this package has opened are left out. */
function positionsOf(pid: number, ownPid: number): OpenPosition[] {
  const { thread, files } = listOpenFiles(pid);
  return files.flatMap(({ fd, stat }) => {
    const info = readProcFile(`/proc/${thread}/fdinfo/${fd}`);
    const flags = parseInt(String(numberAfter(info, "flags")), 8);
    // Hardly anything else opens a regular file with this flag.
    const isOurs = pid === ownPid && (info === "" || (flags & constants.O_NONBLOCK) !== 0);
    const isReadOnly = info !== "" && (flags & (constants.O_WRONLY | constants.O_RDWR)) === 0;
    return isOurs
      ? []
      : [{ key: keyOf(stat), position: numberAfter(info, "pos") || 0, isReadOnly }];
  });
}

/** Returns the positions of some processes in each file that they have open, by the key of its identity. */
export function openFilePositions(pids: number[], ownPid: number): Map<string, number[]> {
  const positions = new Map<string, number[]>();
  for (const pid of pids) {
    for (const { key, position } of positionsOf(pid, ownPid)) append(positions, key, position);
  }
  return positions;
}

/** What one process is reading. */
export interface ProcessReads {
  readonly pid: number;
  readonly files: OpenPosition[];
  readonly counters: IoCounters | undefined;
}

/** Returns what some processes are reading. The counters are read last, so they cover the positions. */
export function readsOf(pids: number[], ownPid: number): ProcessReads[] {
  return pids.map((pid) => {
    const files = positionsOf(pid, ownPid).filter(({ isReadOnly }) => isReadOnly);
    return { pid, files, counters: ioCountersOf(pid) };
  });
}
