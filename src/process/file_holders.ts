/** Finds out which processes have which files open or mapped. */
import { basename } from "node:path";
import { setImmediate } from "node:timers/promises";
import { threadCpuMs } from "../sys/clock.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { type Identity, inodeOf } from "../sys/identity.ts";
import { mappedFilesOf, openFilesOf } from "../sys/processes.ts";

/** A scan lets the event loop run after this many processes, so that signals are served. */
const PROCESSES_PER_TURN = 32;

/** What one scan of some processes found. */
export class FileHolders {
  /** What the scan cost. */
  cpuMs = 0;
  readonly #pidsByFile = new Map<string, number[]>();

  /** Scans some processes. One that has ended, or that we may not look at, holds nothing. */
  static async scan(pids: number[]): Promise<FileHolders> {
    const holders = new FileHolders();
    for (let first = 0; first < pids.length; first += PROCESSES_PER_TURN) {
      const cpuMsBefore = threadCpuMs();
      for (const pid of pids.slice(first, first + PROCESSES_PER_TURN)) holders.#addProcess(pid);
      holders.cpuMs += threadCpuMs() - cpuMsBefore;
      await setImmediate();
    }
    return holders;
  }

  #add(key: string, pid: number): void {
    const pids = this.#pidsByFile.get(key);
    if (pids) pids.push(pid);
    else this.#pidsByFile.set(key, [pid]);
  }

  #addProcess(pid: number): void {
    for (const { stat } of ignoreErrors(() => openFilesOf(pid)) ?? []) {
      this.#add(`${inodeOf(stat)} on ${stat.device}`, pid);
    }
    for (const { device, inode, path } of mappedFilesOf(pid)) {
      this.#add(`${inode} on ${device}`, pid);
      // On btrfs and overlayfs a mapping shows another device than stat does, so the name has to do.
      this.#add(`${inode} named ${basename(path)}`, pid);
    }
  }

  /** Returns the processes that hold a file. */
  of(identity: Identity, path: string): number[] {
    const inode = inodeOf(identity);
    const byDevice = this.#pidsByFile.get(`${inode} on ${identity.device}`) ?? [];
    const byName = this.#pidsByFile.get(`${inode} named ${basename(path)}`) ?? [];
    return [...byDevice, ...byName];
  }
}
