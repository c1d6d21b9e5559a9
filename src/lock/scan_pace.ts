/** Spreads the scan of a large tree out in time. */

import { BACKGROUND_CPU_SHARE, CpuThrottle } from "../async/cpu_throttle.ts";

/** A scan sleeps only after this many files, so a small tree is never held up. */
const FILES_PER_SLEEP = 512;
/** A batch has a cost of its own, and so counts as at least this many files. */
const MIN_FILES_PER_BATCH = 16;

/** Is awaited after each batch of files. */
export type ScanPace = (files: number) => Promise<void>;

function processCpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Returns a pace that keeps the whole process under 3% of a core, from now on. */
export function createScanPace(): ScanPace {
  const throttle = new CpuThrottle(BACKGROUND_CPU_SHARE, 0);
  let cpuMs = processCpuMs();
  let filesSinceSleep = 0;
  return async (files) => {
    filesSinceSleep += Math.max(files, MIN_FILES_PER_BATCH);
    if (filesSinceSleep < FILES_PER_SLEEP) return;
    filesSinceSleep = 0;
    // What the garbage collector does during this sleep is charged to the next.
    const cpuMsBefore = cpuMs;
    cpuMs = processCpuMs();
    throttle.spend(cpuMs - cpuMsBefore);
    await throttle.waitForCredit();
  };
}
