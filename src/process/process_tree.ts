/** What a program and its descendants are doing to files, as far as `/proc` shows. */
import type { OpenFile, ProcessReads } from "../core/file_users.ts";
import { ioCountersOf, processIds, processInfo } from "../sys/process/processes.ts";
import { runOnWorker } from "../workers/pool.ts";

/** One program and its descendants. */
export class ProcessTree {
  /** The bytes that they have read and written. That is at least what they brought into the cache. */
  bytesMoved = 0;
  /** For each member, the bytes that it had moved at the last update. */
  readonly #members = new Map<number, number>();
  #knownProcesses = new Set<number>();

  /** Whether all that is read or written counts, sockets too. Otherwise only what a local disk sees does. */
  readonly countsCalls: boolean;

  constructor(pid: number, countsCalls: boolean) {
    this.countsCalls = countsCalls;
    this.#members.set(pid, pid === process.pid ? this.#bytesMovedBy(pid) : 0);
  }

  /** Returns 0 if that cannot be seen. */
  #bytesMovedBy(pid: number): number {
    const { read = 0, written = 0, fetched = 0, dirtied = 0 } = ioCountersOf(pid) ?? {};
    return Math.max(fetched + dirtied, this.countsCalls ? read + written : 0);
  }

  /** Whether a process belonged to the program at the last update. */
  has(pid: number): boolean {
    return this.#members.has(pid);
  }

  /** Only new processes are asked for their parent, so that this costs little on a busy machine. */
  update(): void {
    const ids = processIds();
    for (const pid of ids) {
      if (this.#knownProcesses.has(pid) || this.has(pid)) continue;
      if (this.has(processInfo(pid)?.parent ?? 0)) this.#members.set(pid, 0);
    }
    this.#knownProcesses = new Set(ids);
    for (const [pid, before] of this.#members) {
      if (!this.#knownProcesses.has(pid)) {
        this.#members.delete(pid);
        continue;
      }
      const now = this.#bytesMovedBy(pid) || before;
      this.bytesMoved += Math.max(0, now - before);
      this.#members.set(pid, now);
    }
  }

  /** Returns what each of them is reading. */
  readers(): Promise<ProcessReads[]> {
    return runOnWorker("readsOf", [...this.#members.keys()], process.pid);
  }

  /** Returns the files that they have open, by the keys of their identities. */
  openFiles(): Promise<Map<string, OpenFile>> {
    return runOnWorker("openFilesOfAll", [...this.#members.keys()], process.pid);
  }
}
