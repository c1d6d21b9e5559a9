/** What `/proc` shows of processes. */
import { ignoreErrors, isError, SystemError } from "../errno.ts";
import { C, orErrno } from "../ffi/libc.ts";
import { readDirectory, readLink } from "../files/directory.ts";
import { hasPages } from "../files/file_kind.ts";
import { makedev } from "../files/identity.ts";
import { type Stat, STAT_FLAGS, tryStat } from "../files/stat.ts";
import { readProcFile } from "./proc_file.ts";

/** The first fields of `/proc/PID/stat`. */
export interface ProcessInfo {
  /** Whether its main thread has ended. Other threads may go on. */
  readonly isZombie: boolean;
  readonly parent: number;
  readonly processGroup: number;
  /** Whether its process group is in the foreground of a terminal. */
  readonly isForeground: boolean;
}

/** Describes a process, or returns undefined if it has gone. */
export function processInfo(pid: number | "self"): ProcessInfo | undefined {
  const text = readProcFile(`/proc/${pid}/stat`);
  if (!text) return undefined;
  // The program's name comes first, in parentheses, and may hold any character.
  const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
  const [state, parent, processGroup, _session, _terminal, foregroundGroup] = fields;
  return {
    isZombie: state === "Z",
    parent: Number(parent),
    processGroup: Number(processGroup),
    isForeground: processGroup === foregroundGroup,
  };
}

/**
 * Returns the id under which `/proc` shows the files of a process, or undefined if it has ended. That
 * is its own id, unless its main thread has ended before the others.
 */
export function liveThreadOf(pid: number): number | undefined {
  if (processInfo(pid)?.isZombie === false) return pid;
  const threads = ignoreErrors(() => readDirectory(`/proc/${pid}/task`)) ?? [];
  return threads.map(Number).find((thread) => processInfo(thread)?.isZombie === false);
}

/** The bytes that a process has moved, with those of its children that have ended. */
export interface IoCounters {
  /** By any call that reads or writes, whatever the file. Access through a mapping is missed. */
  readonly read: number;
  readonly written: number;
  /** What it has had a device read, and what it has made dirty. FUSE is missed. */
  readonly fetched: number;
  readonly dirtied: number;
}

/** Returns those counters, or undefined if they cannot be seen. */
export function ioCountersOf(pid: number | "self"): IoCounters | undefined {
  const text = readProcFile(`/proc/${pid}/io`);
  const counters = /^rchar: (\d+)\nwchar: (\d+)\n[^]*^read_bytes: (\d+)\nwrite_bytes: (\d+)/m.exec(
    text,
  );
  if (!counters) return undefined;
  const [, read, written, fetched, dirtied] = counters.map(Number) as [
    number,
    number,
    number,
    number,
    number,
  ];
  return { read, written, fetched, dirtied };
}

/** Throws unless `/proc` shows the processes under the ids that this process knows them by. */
export function requireOwnProc(): void {
  const shownAs = ignoreErrors(() => readLink("/proc/self"));
  if (shownAs === `${process.pid}`) return;
  const problem = shownAs === undefined && processIds().length === 0
    ? "/proc is not mounted"
    : "/proc belongs to another PID namespace (give unshare its --mount-proc)";
  throw new SystemError("ENOENT", "open", `${problem}, so no program can be watched`);
}

/** Whether a process exists although `/proc` does not show it, as under `hidepid=invisible`. */
export function isHiddenProcess(pid: number): boolean {
  return pid > 0 && !processInfo(pid) && !isError(orErrno(C.kill(pid, 0)), "ESRCH") &&
    /hidepid=/.test(readProcFile("/proc/self/mountinfo"));
}

/** Returns the ids of all processes. */
export function processIds(): number[] {
  const names = ignoreErrors(() => readDirectory("/proc")) ?? [];
  return names.map(Number).filter((pid) => pid > 0);
}

/** Lists the descriptors of a process. Throws if it is not ours to see. */
export function descriptorsOf(pid: number | "self"): number[] {
  return readDirectory(`/proc/${pid}/fd`).map(Number);
}

/** Lists a process's open regular files and block devices. Throws if it is not ours to see. */
export function openFilesOf(pid: number): { fd: number; stat: Stat }[] {
  const files: { fd: number; stat: Stat }[] = [];
  for (const fd of descriptorsOf(pid)) {
    // A file server that does not answer must not hold this up.
    const stat = tryStat(`/proc/${pid}/fd/${fd}`, STAT_FLAGS.dontSync);
    if (typeof stat !== "number" && hasPages(stat.kind)) files.push({ fd, stat });
  }
  return files;
}

/** A file that a process has mapped. */
export interface MappedFile {
  /** The name of one of its mappings in `/proc/PID/map_files`. */
  readonly addresses: string;
  /** On btrfs and overlayfs, this is not the device that `stat` gives. */
  readonly device: number;
  readonly inode: number;
  readonly path: string;
}

/** A line of `/proc/PID/maps`: addresses, permissions, offset, device, inode and path. */
const MAPS_LINE = /^0*(\w+)-0*(\w+) \S+ \S+ (\w+):(\w+) (\d+) +(\/.*)/gm;

/** Lists the files that a process has mapped, once each. */
export function mappedFilesOf(pid: number): MappedFile[] {
  const files = new Map<string, MappedFile>();
  for (const match of readProcFile(`/proc/${pid}/maps`).matchAll(MAPS_LINE)) {
    const [, start, end, major, minor, inode, path] = match;
    // The subvolumes of btrfs show one device here, and their inode numbers repeat.
    const key = `${major}:${minor}:${inode}:${path}`;
    if (files.has(key)) continue;
    files.set(key, {
      addresses: `${start}-${end}`,
      device: makedev(parseInt(major!, 16), parseInt(minor!, 16)),
      inode: Number(inode),
      path: path!,
    });
  }
  return [...files.values()];
}
