import { clearTimeout, setTimeout } from "node:timers";
import { abortable, type StopSignal } from "./abort.ts";

/** Waits. Unlike the function in `node:timers`, it rejects with the signal's own reason. */
export function sleep(
  milliseconds: number,
  signal?: StopSignal,
  keepsAlive = true,
): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, milliseconds);
    if (!keepsAlive) timer.unref();
  });
  return abortable(elapsed, signal).finally(() => clearTimeout(timer));
}
