/** Listening for signals without changing which of them are ignored. */
import { constants } from "node:os";
import { ignoreErrors, unlessRefused } from "../sys/errno.ts";
import { ignoreSignal, isSignalIgnored } from "../sys/process/signals.ts";

/** The usual signals that end a process, other than faults. */
export const TERMINATING_SIGNALS: readonly NodeJS.Signals[] = [
  "SIGINT",
  "SIGTERM",
  "SIGHUP",
  "SIGQUIT",
  "SIGUSR1",
  "SIGUSR2",
  "SIGALRM",
  "SIGXCPU",
  "SIGXFSZ",
];

/** Calls the listener for each of some signals, but not for one that is ignored, as under `nohup`. */
export function onSignals(
  names: readonly NodeJS.Signals[],
  listener: (name: NodeJS.Signals) => void,
): void {
  const ignored = [...TERMINATING_SIGNALS, ...names].filter((name) =>
    ignoreErrors(() => isSignalIgnored(constants.signals[name]))
  );
  for (const name of names) {
    // A runtime throws for a signal that it keeps to itself.
    if (!ignored.includes(name)) unlessRefused(() => process.on(name, () => listener(name)));
  }
  // Once it has any listener, Deno catches some signals that nobody listens for.
  for (const name of ignored) ignoreSignal(constants.signals[name]);
}
