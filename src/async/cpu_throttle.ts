import { sleep } from "./sleep.ts";

/** The share of a core that work in the background may use. */
export const BACKGROUND_CPU_SHARE = 0.03;

/** The throttle sleeps only after this many items, so small work is never held up. */
const ITEMS_PER_SLEEP = 512;
/** A batch has a cost of its own, and so counts as at least this many items. */
const MIN_ITEMS_PER_BATCH = 16;
const MAX_SLEEP_MS = 3000;

function processCpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Spreads a long piece of background work out in time. */
export class CpuThrottle {
  #cpuMs = processCpuMs();
  #items = 0;

  /** Counts a batch of items, and sleeps long enough to keep the process under 3% of a core. */
  async afterBatch(items: number): Promise<void> {
    this.#items += Math.max(items, MIN_ITEMS_PER_BATCH);
    if (this.#items < ITEMS_PER_SLEEP) return;
    this.#items = 0;
    // What the garbage collector does during this sleep is charged to the next.
    const cpuMsBefore = this.#cpuMs;
    this.#cpuMs = processCpuMs();
    await sleep(Math.min((this.#cpuMs - cpuMsBefore) / BACKGROUND_CPU_SHARE, MAX_SLEEP_MS));
  }
}
