/** Finds out from `/proc` which files some processes are using. */
import constants from "node:constants";
import { basename } from "node:path";
import { ignoreErrors } from "../sys/errno.ts";
import { readLink } from "../sys/files/directory.ts";
import { type Identity, identityOf, inodeOf, keyOf } from "../sys/files/identity.ts";
import type { Stat } from "../sys/files/stat.ts";
import { threadCpuMs } from "../sys/process/clock.ts";
import { numberAfter, readProcFile } from "../sys/process/proc_file.ts";
import {
  type IoCounters,
  ioCountersOf,
  liveThreadOf,
  mappedFilesOf,
  openFilesOf,
} from "../sys/process/processes.ts";
import type { FileInfo } from "./file.ts";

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

/** A file as it was once seen. */
export interface SeenFile {
  readonly info: FileInfo;
  readonly identity: Identity;
  /** It is missing if that was not noted. */
  readonly birthMs: number | undefined;
}

/** A descriptor that a process has open. */
export interface OpenPosition {
  /** Its link in `/proc`. */
  readonly link: string;
  readonly stat: Stat;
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
    const position = numberAfter(info, "pos") || 0;
    return isOurs ? [] : [{ link: `/proc/${thread}/fd/${fd}`, stat, position, isReadOnly }];
  });
}

/** A file that some processes have open. Its path may lead nowhere, or elsewhere. */
export interface OpenFile extends SeenFile {
  readonly positions: number[];
}

function describeOpenFile({ link, stat }: OpenPosition): OpenFile {
  const { kind, size, birthMs } = stat;
  const path = ignoreErrors(() => readLink(link)) ?? link;
  const info = { path, kind, size, follow: false, mount: stat.mount || stat.device };
  return { info, identity: identityOf(stat), birthMs, positions: [] };
}

/** Returns the files that some processes have open, by the keys of their identities. */
export function openFilesOfAll(pids: number[], ownPid: number): Map<string, OpenFile> {
  const files = new Map<string, OpenFile>();
  for (const open of pids.flatMap((pid) => positionsOf(pid, ownPid))) {
    const key = keyOf(open.stat);
    if (!files.has(key)) files.set(key, describeOpenFile(open));
    files.get(key)!.positions.push(open.position);
  }
  return files;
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
