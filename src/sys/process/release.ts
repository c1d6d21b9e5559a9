import { readProcFile } from "./proc_file.ts";

let release = "";

/** Whether the kernel is at least of some release. Without `/proc`, it is taken to be older. */
export function isLinuxAtLeast(major: number, minor: number): boolean {
  // With no descriptor to spare the text is empty, and is then read again the next time.
  release ||= readProcFile("/proc/sys/kernel/osrelease");
  const [ownMajor = 0, ownMinor = 0] = release.split(".").map((part) => parseInt(part) || 0);
  return ownMajor > major || (ownMajor === major && ownMinor >= minor);
}
