/** The types of the mounts. Unlike `statfs`, this asks no file system, and so never waits. */

import { ignoreErrors } from "../errno.ts";
import { monotonicMs } from "../process/clock.ts";
import { readProcFile } from "../process/proc_file.ts";
import { isAnonymousDevice, makedev } from "./identity.ts";
import { type Stat, statFd } from "./stat.ts";

/** These can also read without waiting, and count their pages by `cachestat`. */
const LOCAL_TYPES = ["ext4", "ext3", "ext2", "xfs", "btrfs", "f2fs"];
const SMB_TYPES = ["cifs", "smb3"];
const SERVED_TYPES = [...SMB_TYPES, "fuse", "virtiofs", "9p"];
/** A mount's id is used again once it is unmounted, so what is known of it lasts only this long. */
const KNOWN_FOR_MS = 5000;
/** A mount that was not listed is looked for again after this long. */
const UNKNOWN_FOR_MS = 100;
/** The files of these may have another device than the one that `mountinfo` gives. */
const TYPES_WITH_OTHER_DEVICES = ["btrfs", "overlay"];
/** A line of `mountinfo` starts with the id, the parent's id and the device. The type follows a dash. */
const MOUNTINFO_LINE = /^(\d+) \d+ (\d+):(\d+) .*? - ([^\s.]+)/gm;

const types = new Map<number, string>();
let hasSmb = false;
/** The device of each mount, as listed or else as first seen. Another one may mean another mount. */
const devices = new Map<number, number>();
let readTime = -Infinity;

function readMountsIfOld(maxAgeMs = KNOWN_FOR_MS): void {
  if (monotonicMs() < readTime + maxAgeMs) return;
  const lines = readProcFile("/proc/self/mountinfo").matchAll(MOUNTINFO_LINE);
  types.clear();
  devices.clear();
  for (const [, id, major, minor, type] of lines) {
    types.set(Number(id), type!);
    if (TYPES_WITH_OTHER_DEVICES.includes(type!)) continue;
    devices.set(Number(id), makedev(Number(major), Number(minor)));
  }
  hasSmb = [...types.values()].some((type) => SMB_TYPES.includes(type));
  readTime = monotonicMs();
}

/** What tells the mount of a file. */
type OnMount = Pick<Stat, "mount" | "device">;

/** Returns the type of a file's mount, such as `"ext4"` or `"fuse"`, unless that is in doubt. */
export function mountTypeOf({ mount, device }: OnMount): string | undefined {
  readMountsIfOld(types.has(mount) || mount === 0 ? KNOWN_FOR_MS : UNKNOWN_FOR_MS);
  if (!devices.has(mount)) devices.set(mount, device);
  return devices.get(mount) === device ? types.get(mount) : undefined;
}

/** Whether a file is on a local disk, so that opening it asks no server. */
export function isOnLocalDisk(stat: OnMount): boolean {
  return LOCAL_TYPES.includes(mountTypeOf(stat) ?? "");
}

/** Whether a file is on a local disk or on an overlay, which is seldom on anything else. */
export function isLocal(stat: OnMount): boolean {
  return isOnLocalDisk(stat) || types.get(stat.mount) === "overlay";
}

/** Whether a file can be opened and closed without a word to a server, which might never answer. */
export function needsNoServer(stat: OnMount): boolean {
  if (isLocal(stat)) return true;
  return !isAnonymousDevice(stat.device) && mountTypeOf(stat) !== "fuseblk";
}

/** Whether an open file is on an SMB mount. Where there is none, this makes no system call. */
export function isOnSmb(fd: number): boolean {
  readMountsIfOld();
  const stat = hasSmb ? ignoreErrors(() => statFd(fd, true)) : undefined;
  return stat !== undefined && SMB_TYPES.includes(types.get(stat.mount) ?? "");
}

/** Whether two files of a mount may have one inode number, as where a server joins several file systems. */
export function mayRepeatInodes(stat: OnMount): boolean {
  return isAnonymousDevice(stat.device) && SERVED_TYPES.includes(mountTypeOf(stat) ?? "");
}
