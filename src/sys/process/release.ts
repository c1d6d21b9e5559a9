import { readProcFile } from "./proc_file.ts";

let release: number[] | undefined;

/** Whether the kernel is at least of some release. Without `/proc`, it is taken to be older. */
export function isLinuxAtLeast(major: number, minor: number): boolean {
  release ??= readProcFile("/proc/sys/kernel/osrelease").split(".").map((part) => parseInt(part));
  const [ownMajor = 0, ownMinor = 0] = release;
  return ownMajor > major || (ownMajor === major && ownMinor >= minor);
}
