/** The guard's one loop. It decides only when to observe what, and makes one observation at a time. */
import { ignore } from "../async/abort.ts";
import { BACKGROUND_CPU_SHARE, CpuThrottle } from "../async/cpu_throttle.ts";
import { sleep } from "../async/sleep.ts";
import type { ProcessTree } from "../process/process_tree.ts";
import type { Guard } from "./guard.ts";
import { isLookDue, MIN_ROUND_BYTES, MIN_TICK_MS, nextRoundBytes, nextTickMs } from "./pace.ts";
import { Prefetcher } from "./prefetch/prefetcher.ts";

/** The holders of the shared files are checked this often, as far as that can be afforded. */
const CHECK_HOLDERS_AFTER_MS = 200;
/** With little traffic, a round of all the files begins after this long, and is spread out in time. */
const ROUND_AFTER_MS = 1000;
/** A round gives way to the other observations after this long. */
const ROUND_STEP_MS = 100;
/** The ticks themselves take the rest of the share. */
const ROUND_CPU_SHARE = BACKGROUND_CPU_SHARE * 2 / 3;
const MAX_ROUND_CREDIT_MS = 50;

/** When something was last done, and what the program had moved by then. */
interface Mark {
  readonly time: number;
  readonly bytes: number;
}

class Watch {
  readonly #guard: Guard;
  readonly #program: ProcessTree;
  readonly #roundThrottle = new CpuThrottle(ROUND_CPU_SHARE, MAX_ROUND_CREDIT_MS);
  #roundBytes = MIN_ROUND_BYTES;
  #droppedByLastRound = 0;
  #lastCheckTime = 0;
  #lastLook: Mark;
  /** The start of the last round that has ended. */
  #lastRound: Mark;
  #round: { readonly steps: AsyncGenerator<void, void>; readonly start: Mark } | undefined;

  constructor(guard: Guard, program: ProcessTree) {
    this.#guard = guard;
    this.#program = program;
    this.#lastLook = this.#now();
    this.#lastRound = this.#now();
  }

  #now(): Mark {
    return { time: performance.now(), bytes: this.#program.bytesMoved };
  }

  #since({ time, bytes }: Mark): Mark {
    return { time: performance.now() - time, bytes: this.#program.bytesMoved - bytes };
  }

  async #lookIfDue(): Promise<void> {
    const { time, bytes } = this.#since(this.#lastLook);
    const { open, needing } = this.#guard.files;
    const states = [...open, ...needing.measure].map(({ state }) => state);
    if (!isLookDue(bytes, time, states)) return;
    this.#lastLook = this.#now();
    await this.#guard.lookAtOpenFiles(this.#program);
  }

  async #goOnWithRound(): Promise<void> {
    const { time, bytes } = this.#since(this.#lastRound);
    const isUrgent = bytes >= this.#roundBytes;
    if (!isUrgent && time < ROUND_AFTER_MS) return;
    this.#round ??= { steps: this.#guard.round(this.#program), start: this.#now() };
    const deadline = performance.now() + ROUND_STEP_MS;
    while (performance.now() < deadline && (isUrgent || this.#roundThrottle.hasCredit)) {
      const stepStart = performance.now();
      const { done } = await this.#round.steps.next();
      if (!isUrgent) this.#roundThrottle.spend(performance.now() - stepStart);
      if (!done) continue;
      this.#lastRound = this.#round.start;
      this.#round = undefined;
      const { total, passedPages, files } = this.#guard;
      // What was loaded ahead goes without a round, and so is no reason for one.
      const droppedPages = total.droppedPages - passedPages;
      const hasFoundPages = droppedPages > this.#droppedByLastRound || files.needing.scan.size > 0;
      if (isUrgent || hasFoundPages) {
        this.#roundBytes = nextRoundBytes(this.#roundBytes, hasFoundPages);
      }
      this.#droppedByLastRound = droppedPages;
      return;
    }
  }

  async #scanIfDue(): Promise<void> {
    if (!this.#guard.neighbours.mayScan) return;
    const checksHolders = performance.now() > this.#lastCheckTime + CHECK_HOLDERS_AFTER_MS;
    if (checksHolders) this.#lastCheckTime = performance.now();
    await this.#guard.explain(this.#program, checksHolders);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { neighbours } = this.#guard;
    let tickMs = MIN_TICK_MS;
    let lastTick = this.#now();
    try {
      while (true) {
        await sleep(tickMs, signal, false).catch(ignore);
        if (signal.aborted) return;
        this.#program.update();
        const { time, bytes } = this.#since(lastTick);
        lastTick = this.#now();
        tickMs = nextTickMs(tickMs, bytes, time);
        neighbours.noteTraffic(bytes);

        await this.#lookIfDue();
        await this.#goOnWithRound();
        await this.#scanIfDue();
      }
    } finally {
      await this.#round?.steps.return();
    }
  }
}

/** Drops pages behind a program until the signal is aborted. It does not keep the process alive. */
export async function watch(
  guard: Guard,
  program: ProcessTree,
  signal: AbortSignal,
): Promise<void> {
  const loops = [new Watch(guard, program).run(signal)];
  if (guard.layout) loops.push(new Prefetcher(guard, program, guard.layout).run(signal));
  // Neither may still be at work when the guard ends.
  await Promise.allSettled(loops);
  await Promise.all(loops);
}
