import process from "node:process";
import { NAMES_AT_ONCE } from "../core/search.ts";
import { pause } from "../helper/waiting.ts";

/** The share of a core that watching a large tree may use. */
const SHARE = 0.025;
const STEP = 100;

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
    const now = cpuTime();
    for (let owed = (now - this.#cpu) / SHARE; owed > 0 && matters(); owed -= STEP) {
      await pause(Math.min(owed, STEP), signal);
    }
    [this.#cpu, this.#files] = [cpuTime(), 0];
  }
}
