/**
 * Signals, for a command that has something to tidy. The others catch none, so that the kernel ends
 * them at once, whatever they are blocked on.
 */
import process from "node:process";
import { attempt } from "../sys/errno.ts";
import { isIgnored } from "../sys/signals.ts";

/** The signals that end a process, other than faults and those that a runtime uses itself. */
const FATAL = [
  ...["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"],
  ...["SIGUSR2", "SIGALRM", "SIGXCPU", "SIGXFSZ"],
] as NodeJS.Signals[];

/** Work that is stuck in the kernel gets this many milliseconds to tidy up by itself. */
const GRACE = 250;

let caught: NodeJS.Signals | undefined;

/** Calls the listener for each such signal, but not one that was ignored, as under `nohup`. */
export function onSignals(listener: (signal: NodeJS.Signals) => void): void {
  for (const signal of FATAL) {
    if (!attempt(() => isIgnored(signal))) {
      attempt(() => process.on(signal, () => listener(signal)));
    }
  }
}

/** Ends the process: by a signal if one is given or was caught, as only then does a script stop. */
export function exit(status: number, signal: NodeJS.Signals | undefined = caught): never {
  if (signal) {
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
    // On Deno another thread acts on it.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, GRACE);
  }
  process.exit(status);
}

/** Aborted by a signal. If the work does not then end, `lastAct` is done and the process dies. */
export function catchSignals(lastAct: () => void): AbortSignal {
  const stopper = new AbortController();
  function die(): void {
    attempt(lastAct);
    exit(1);
  }
  onSignals((signal) => {
    if (caught) return die();
    stopper.abort(caught = signal);
    setTimeout(die, GRACE);
  });
  return stopper.signal;
}

/** Whether {@linkcode catchSignals} has caught one. */
export function isEnding(): boolean {
  return caught !== undefined;
}
