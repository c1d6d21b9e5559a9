/** What a program and its descendants are doing to files, as far as `/proc` shows. */
import { attempt } from "../sys/errno.ts";
import { field, kernelText } from "../sys/memory.ts";
import { describeProcess, openFiles, processIds } from "../sys/processes.ts";
import { keyOf } from "../sys/stat.ts";

/** One program. */
export class Family {
  /** The bytes that they have brought into the cache, or rather more. */
  traffic = 0;
  /** For each member, the bytes that it had moved at the last look. */
  readonly #members = new Map<number, number>();
  #known = new Set<number>();

  constructor(pid: number) {
    this.#members.set(pid, 0);
  }

  /** Only new processes are asked for their parent, so that this costs little on a busy machine. */
  update(): void {
    const ids = processIds();
    for (const pid of ids) {
      if (this.#known.has(pid) || this.#members.has(pid)) continue;
      if (this.#members.has(describeProcess(pid)?.parent ?? 0)) this.#members.set(pid, 0);
    }
    this.#known = new Set(ids);
    for (const [pid, before] of this.#members) {
      const text = kernelText(`/proc/${pid}/io`);
      // The first two count only a disk, and the others only calls.
      const counts = ["read_bytes", "write_bytes", "rchar", "wchar"].map((name) =>
        field(text, name)
      );
      const moved = Math.max(counts[0]! + counts[1]!, counts[2]! + counts[3]!) || before;
      this.traffic += Math.max(0, moved - before);
      if (this.#known.has(pid)) this.#members.set(pid, moved);
      else this.#members.delete(pid);
    }
  }

  /** The positions in each file that they have open, by its key. */
  positions(): Map<string, number[]> {
    const files = new Map<string, number[]>();
    for (const pid of this.#members.keys()) {
      for (const { fd, stat } of attempt(() => openFiles(pid)) ?? []) {
        const position = field(kernelText(`/proc/${pid}/fdinfo/${fd}`), "pos") || 0;
        files.set(keyOf(stat), [...files.get(keyOf(stat)) ?? [], position]);
      }
    }
    return files;
  }
}
