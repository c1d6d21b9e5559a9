/**
 * Decides whether the pool should get another worker.
 *
 * A worker is costly to start, and on Deno its start pauses the event loop. So when a request finds
 * no worker free, the pool is watched for about twice the time that a start takes. A worker is added
 * only if requests waited in the queue for half of that time, and if it would get to run: because a
 * core is free, because the other workers mostly wait for the disk, or because they are stuck.
 */
import { availableParallelism } from "node:os";
import { inBackgroundAfter } from "../sys/process/background_timer.ts";

/** A start that took longer than this does not make the watch any longer. */
const MAX_START_MS = 100;
/** A core counts as free if this share of it is. */
const FREE_SHARE = 0.6;

/** What the pool tells of itself at the end of a watch. */
export interface PoolLoad {
  readonly workers: number;
  /** When the oldest request in the queue was made, if there is one. */
  readonly oldestRequestTime: number | undefined;
  readonly lastAnswerTime: number;
}

/** Watches the pool, one period at a time. */
export class GrowthWatch {
  /** How long the last worker took to start. */
  lastStartMs = 10;
  /** How long requests have spent in the queue, in all, since the watch began. */
  queuedMs = 0;
  #cancelTimer: (() => void) | undefined;

  /** Begins a watch, unless one is under way. `onVerdict` hears whether to add a worker. */
  begin(load: () => PoolLoad, onVerdict: (shouldGrow: boolean) => void): void {
    if (this.#cancelTimer) return;
    const periodMs = 2 * Math.min(this.lastStartMs, MAX_START_MS);
    const startTime = performance.now();
    const startUsage = process.cpuUsage();
    this.queuedMs = 0;
    this.#cancelTimer = inBackgroundAfter(periodMs, () => {
      this.#cancelTimer = undefined;
      const pool = load();
      const isWanted = this.#didRequestsWait(pool, periodMs / 2);
      const isStuck = pool.lastAnswerTime < startTime;
      onVerdict(isWanted && (isStuck || hasSpareCpu(pool.workers, startTime, startUsage)));
    });
  }

  /** Ends a watch without a verdict, so that an idle pool leaves no timer behind. */
  cancel(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #didRequestsWait({ oldestRequestTime }: PoolLoad, thresholdMs: number): boolean {
    if (oldestRequestTime === undefined) return false;
    return this.queuedMs + performance.now() - oldestRequestTime > thresholdMs;
  }
}

function hasSpareCpu(workers: number, startTime: number, startUsage: NodeJS.CpuUsage): boolean {
  const { user, system } = process.cpuUsage(startUsage);
  const cores = availableParallelism();
  const busyCores = (user + system) / 1000 / (performance.now() - startTime);
  // More workers than cores pay only where most of their time is spent waiting for the disk.
  const coresNeeded = workers < cores ? 1 : cores;
  return cores - busyCores > FREE_SHARE * coresNeeded;
}
