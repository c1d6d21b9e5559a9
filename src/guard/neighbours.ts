/** Finds out whether processes other than the guarded program hold a file open or mapped. */
import { BACKGROUND_CPU_SHARE, CpuThrottle } from "../async/cpu_throttle.ts";
import { sleep } from "../async/sleep.ts";
import { holderKeysOf, type Holders } from "../core/file_users.ts";
import { MiB } from "../core/span.ts";
import type { ProcessTree } from "../process/process_tree.ts";
import { processIds } from "../sys/process/processes.ts";
import { runOnWorker } from "../workers/pool.ts";
import { isShared } from "./file_state.ts";
import type { GuardedFile } from "./guarded_files.ts";

/** A process holds a file only if it still does after this long. One that just peeks does not. */
const CONFIRM_AFTER_MS = 50;
/** A scan gives its thread back after this many processes. */
const PROCESSES_PER_REQUEST = 64;
const MAX_CREDIT_MS = 30;
/** A program that moves much pays for more scans. */
const CREDIT_MS_PER_MIB = 0.25;

/** The other processes of the machine. Scanning a thousand of them takes a third of a second. */
export class Neighbours {
  readonly #throttle = new CpuThrottle(BACKGROUND_CPU_SHARE, MAX_CREDIT_MS);

  /** For each file that was held at the last scan: one of the processes that held it. */
  #holders = new Map<GuardedFile, number>();

  /** Whether another scan can be afforded now. */
  get mayScan(): boolean {
    return this.#throttle.hasCredit;
  }

  /** Takes what the program has moved since the last call. */
  noteTraffic(bytes: number): void {
    this.#throttle.grant(CREDIT_MS_PER_MIB * bytes / MiB);
  }

  /** Resolves to a function that gives the processes which hold a file. */
  async #scan(pids: number[]): Promise<(file: GuardedFile) => number[]> {
    const parts: Holders[] = [];
    for (let first = 0; first < pids.length; first += PROCESSES_PER_REQUEST) {
      const part = await runOnWorker(
        "scanHolders",
        pids.slice(first, first + PROCESSES_PER_REQUEST),
      );
      this.#throttle.spend(part.cpuMs);
      parts.push(part);
    }
    return ({ identity, info }) =>
      holderKeysOf(identity, info.path).flatMap((key) =>
        parts.flatMap(({ pidsByKey }) => pidsByKey.get(key) ?? [])
      );
  }

  /** Resolves to whether the files are all still held. That costs far less than a scan of every process. */
  async areStillHeld(files: GuardedFile[]): Promise<boolean> {
    const holdersOf = await this.#scan([
      ...new Set(files.flatMap((file) => this.#holders.get(file) ?? [])),
    ]);
    return files.every((file) => holdersOf(file).length > 0);
  }

  /** Scans, and resolves to those of the files that are held. `program` is given while it runs. */
  async findHeld(files: GuardedFile[], program?: ProcessTree): Promise<Set<GuardedFile>> {
    const isNeighbour = (pid: number): boolean => pid !== process.pid && !program?.has(pid);
    const holdersOf = await this.#scan(processIds().filter(isNeighbour));
    // The program may have started more processes meanwhile.
    program?.update();
    const held = files.filter((file) => holdersOf(file).some(isNeighbour));

    // The oldest process is the likeliest to stay.
    this.#holders = new Map(held.map((file) => [file, holdersOf(file).find(isNeighbour)!]));
    const newlyHeld = held.filter(({ state }) => !isShared(state));
    if (newlyHeld.length === 0) return new Set(held);
    await sleep(CONFIRM_AFTER_MS);
    const holdersLater = await this.#scan(
      [...new Set(newlyHeld.flatMap(holdersOf))].filter(isNeighbour),
    );
    return new Set(held.filter((file) => isShared(file.state) || holdersLater(file).length > 0));
  }
}
