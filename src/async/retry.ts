/** Waits for another process, such as the holder of a lease or the other end of a pipe. */
import { hasCode } from "../sys/errno.ts";
import { sleepSync } from "../sys/process/clock.ts";
import type { StopSignal } from "./abort.ts";
import { sleep } from "./sleep.ts";

/** The longest wait between two attempts. */
export const MAX_RETRY_DELAY_MS = 25;

/** Tries again for as long as an attempt fails with EAGAIN or resolves to undefined. */
export async function retryWhileBusy<T>(
  attempt: () => Promise<T | undefined>,
  signal?: StopSignal,
): Promise<T> {
  let delayMs = 1;
  while (true) {
    try {
      const result = await attempt();
      if (result !== undefined) return result;
    } catch (error) {
      if (!hasCode(error, "EAGAIN")) throw error;
    }
    await sleep(delayMs, signal);
    delayMs = Math.min(2 * delayMs, MAX_RETRY_DELAY_MS);
  }
}

/** Blocks this thread for as long as an attempt fails with EAGAIN. */
export function retryWhileBusySync<T>(attempt: () => T): T {
  while (true) {
    try {
      return attempt();
    } catch (error) {
      if (!hasCode(error, "EAGAIN")) throw error;
    }
    sleepSync(MAX_RETRY_DELAY_MS);
  }
}
