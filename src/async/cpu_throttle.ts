import process from "node:process";
import { NAMES_AT_ONCE } from "../core/walk/list.ts";
import { pause } from "./abort.ts";

/** The share of a core that watching a large tree may use. */
const SHARE = 0.03;
/** In milliseconds. */
const [STEP, LONGEST_REST] = [200, 3000];

function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Spreads one look at a tree out in time. A small tree is never held up. */
export class Duty {
  #cpu = cpuTime();
  #files = 0;

  /** Waits until the work on these files is paid for, or until that `matters` no more. */
  async rest(files: number, signal?: AbortSignal, matters = (): boolean => true): Promise<void> {
    if ((this.#files += Math.max(files, 16)) < NAMES_AT_ONCE) return;
    // The collector works during a rest, and that is charged to the next.
    const before = this.#cpu;
    const now = this.#cpu = cpuTime();
    this.#files = 0;
    for (
      let owed = Math.min((now - before) / SHARE, LONGEST_REST);
      owed > 0 && matters();
      owed -= STEP
    ) {
      await pause(Math.min(owed, STEP), signal);
    }
  }
}
