/**
 * Signals, for a command that has something to clean up. The other commands catch none, so that the
 * kernel ends them at once, whatever they are blocked on.
 */
import { constants } from "node:os";
import { setImmediate } from "node:timers/promises";
import { listenForExit } from "../async/at_exit.ts";
import { onSignals, TERMINATING_SIGNALS } from "../process/signal_listeners.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { dieOfSignal, kill } from "../sys/process/signals.ts";

/** Work that is stuck in the kernel gets this long to clean up by itself. */
const GRACE_MS = 250;

let caughtSignal: number | undefined;

/** Ends the process. If a signal is given or was caught, it dies of that, as only then a script stops. */
export function exit(status: number, signal: number | undefined = caughtSignal): never {
  if (signal) ignoreErrors(() => dieOfSignal(signal));
  listenForExit();
  // The first process of a container cannot be ended by a signal from within.
  process.exit(signal ? 128 + signal : status);
}

/**
 * Returns an `AbortSignal` that is aborted when the process gets a terminating signal. If the work
 * does not then end in time, or a second signal comes, `cleanUp` is called and the process dies.
 */
export function abortOnSignal(cleanUp: () => void): AbortSignal {
  const aborter = new AbortController();
  function die(): void {
    ignoreErrors(cleanUp);
    exit(1);
  }
  onSignals(TERMINATING_SIGNALS, (name) => {
    if (caughtSignal) return die();
    caughtSignal = constants.signals[name];
    aborter.abort(caughtSignal);
    setTimeout(die, GRACE_MS);
  });
  return aborter.signal;
}

/**
 * Resolves once the listeners have heard of every signal that has come so far. A runtime tells them
 * late, but in order. So this sends a harmless signal, and waits for that.
 */
export async function hearPendingSignals(): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  // It never comes if the process was started with that signal blocked.
  const timer = setTimeout(resolve, GRACE_MS);
  process.once("SIGWINCH", () => resolve());
  kill(process.pid, constants.signals.SIGWINCH);
  await promise;
  clearTimeout(timer);
  await setImmediate();
}

/** Leaves signals to the kernel again, once there is nothing to clean up and a report may block. */
export function stopCatchingSignals(): void {
  for (const name of TERMINATING_SIGNALS) process.removeAllListeners(name);
}

/** Whether {@linkcode abortOnSignal} has caught one. */
export function hasCaughtSignal(): boolean {
  return caughtSignal !== undefined;
}
