/** Finds out whether processes other than the guarded program hold a file open or mapped. */
import process from "node:process";
import { BACKGROUND_CPU_SHARE } from "../async/cpu_throttle.ts";
import { sleep } from "../async/sleep.ts";
import { FileHolders } from "../process/file_holders.ts";
import type { ProcessTree } from "../process/process_tree.ts";
import { processIds } from "../sys/processes.ts";
import type { GuardedFile } from "./guarded_file.ts";

/** A process holds a file only if it still does after this long. One that just peeks does not. */
const CONFIRM_AFTER_MS = 50;
/** For this long, a scan also serves for the files that the program opens after it. */
const SCAN_SERVES_MS = 1000;

/** The other processes of the machine. Scanning a thousand of them takes a third of a second. */
export class Neighbours {
  #nextScanTime = 0;
  #lastScan: { holders: FileHolders; time: number } | undefined;

  /** Whether another scan now would keep all of them within a few percent of a core. */
  get mayScan(): boolean {
    return performance.now() >= this.#nextScanTime;
  }

  /** Whether there has just been a scan, and it found nobody holding this file. */
  wasJustFree({ identity, info }: GuardedFile): boolean {
    const scan = this.#lastScan;
    if (!scan || performance.now() - scan.time > SCAN_SERVES_MS) return false;
    return scan.holders.of(identity, info.path).length === 0;
  }

  /** Scans, and resolves to those of the files that are held. `program` is given while it runs. */
  async findHeld(files: GuardedFile[], program?: ProcessTree): Promise<Set<GuardedFile>> {
    const isNeighbour = (pid: number): boolean => pid !== process.pid && !program?.has(pid);
    const holdersOf = (scan: FileHolders, file: GuardedFile): number[] =>
      scan.of(file.identity, file.info.path).filter(isNeighbour);

    this.#nextScanTime = Infinity;
    const time = performance.now();
    const all = await FileHolders.scan(processIds().filter(isNeighbour));
    this.#lastScan = { holders: all, time };
    this.#nextScanTime = performance.now() + all.cpuMs / BACKGROUND_CPU_SHARE;
    // The program may have started more processes meanwhile.
    program?.update();
    const held = files.filter((file) => holdersOf(all, file).length > 0);

    const newlyHeld = held.filter((file) => !file.isShared);
    if (newlyHeld.length === 0) return new Set(held);
    await sleep(CONFIRM_AFTER_MS);
    const suspects = new Set(newlyHeld.flatMap((file) => holdersOf(all, file)));
    const again = await FileHolders.scan([...suspects]);
    this.#nextScanTime += again.cpuMs / BACKGROUND_CPU_SHARE;
    return new Set(held.filter((file) => file.isShared || holdersOf(again, file).length > 0));
  }
}
