/** Which mounts hold their files on a local disk, so that opening one of those asks no server. */
import { readProcFile } from "../process/proc_file.ts";
import type { Stat } from "./stat.ts";

/** These can also read without waiting, and count their pages by `cachestat`. */
const LOCAL_TYPES = ["ext4", "ext3", "ext2", "xfs", "btrfs", "f2fs"];
/** A mount's id is used again once it is unmounted, so what is known of it lasts only this long. */
const KNOWN_FOR_MS = 5000;
/** A line of `mountinfo` starts with the id, and has the type after a dash. */
const MOUNTINFO_LINE = /^(\d+) .*? - (\S+)/gm;

let localMounts = new Set<number>();
/** The device that was first seen on each mount. Another one may mean another mount. */
const devices = new Map<number, number>();
let readTime = -Infinity;

function readMounts(): void {
  const lines = [...readProcFile("/proc/self/mountinfo").matchAll(MOUNTINFO_LINE)];
  const local = lines.filter(([, , type]) => LOCAL_TYPES.includes(type!));
  localMounts = new Set(local.map(([, id]) => Number(id)));
  readTime = performance.now();
}

/** Whether a file is on such a mount. Unlike `statfs`, this asks no file system, and so never waits. */
export function isOnLocalDisk({ mount, device }: Stat): boolean {
  if (performance.now() > readTime + KNOWN_FOR_MS) {
    devices.clear();
    readMounts();
  }
  if (!devices.has(mount)) devices.set(mount, device);
  return localMounts.has(mount) && devices.get(mount) === device;
}
