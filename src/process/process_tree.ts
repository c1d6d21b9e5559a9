/** What a program and its descendants are doing to files, as far as `/proc` shows. */
import { numberAfter, readProcFile } from "../sys/process/proc_file.ts";
import { processIds, processInfo } from "../sys/process/processes.ts";
import { runOnWorker } from "../workers/pool.ts";

/** Returns the bytes that a process has read and written, or NaN if that cannot be seen. */
function bytesMovedBy(pid: number): number {
  const io = readProcFile(`/proc/${pid}/io`);
  // The first pair misses a network file system, and the second misses mapped files.
  const atDisk = numberAfter(io, "read_bytes") + numberAfter(io, "write_bytes");
  const inCalls = numberAfter(io, "rchar") + numberAfter(io, "wchar");
  return Math.max(atDisk, inCalls);
}

/** One program and its descendants. */
export class ProcessTree {
  /** The bytes that they have read and written. That is at least what they brought into the cache. */
  bytesMoved = 0;
  /** For each member, the bytes that it had moved at the last update. */
  readonly #members = new Map<number, number>();
  #knownProcesses = new Set<number>();

  constructor(pid: number) {
    this.#members.set(pid, pid === process.pid ? bytesMovedBy(pid) || 0 : 0);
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
      const now = bytesMovedBy(pid) || before;
      this.bytesMoved += Math.max(0, now - before);
      this.#members.set(pid, now);
    }
  }

  /** Returns their positions in each file that they have open, by the key of its identity. */
  openFilePositions(): Promise<Map<string, number[]>> {
    return runOnWorker("openFilePositions", [...this.#members.keys()], process.pid);
  }
}
