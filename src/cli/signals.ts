/**
 * Signals, for a command that has something to tidy. The others catch none, so that the kernel ends
 * them at once, whatever they are blocked on.
 */
import { constants } from "node:os";
import process from "node:process";
import { attempt } from "../sys/errno.ts";
import { dieOf, ignoreSignal, isIgnored } from "../sys/signals.ts";

/** The signals that end a process, other than faults. */
const FATAL = [
  ...["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"],
  ...["SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU", "SIGXFSZ"],
] as NodeJS.Signals[];

/** Work that is stuck in the kernel gets this many milliseconds to tidy up by itself. */
const GRACE = 250;

let caught: number | undefined;

/** Calls the listener for each such signal, but not one that was ignored, as under `nohup`. */
export function onSignals(listener: (signal: number) => void, signals = FATAL): void {
  const ignored = FATAL.filter((signal) => attempt(() => isIgnored(signal)));
  for (const signal of signals.filter((signal) => !ignored.includes(signal))) {
    attempt(() => process.on(signal, () => listener(constants.signals[signal])));
  }
  // Once it has any listener, Deno catches some that nobody listens for.
  ignored.forEach(ignoreSignal);
}

/** Ends the process: by a signal if one is given or was caught, as only then does a script stop. */
export function exit(status: number, signal: number | undefined = caught): never {
  if (signal) attempt(() => dieOf(signal));
  // The first process of a container is not ended by a signal from within.
  process.exit(signal ? 128 + signal : status);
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

/** For when there is nothing more to tidy, and a report may block. */
export function releaseSignals(): void {
  for (const signal of FATAL) process.removeAllListeners(signal);
}

/** Whether {@linkcode catchSignals} has caught one. */
export function isEnding(): boolean {
  return caught !== undefined;
}
