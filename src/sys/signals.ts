/** What the process does on a signal. */
import { constants } from "node:os";
import process from "node:process";
import { C, int64, struct } from "./libc.ts";

const [SIG_DFL, SIG_IGN] = [0, 1];
const PR_SET_DUMPABLE = 4;

/** Whether a signal is ignored, as `nohup` leaves SIGHUP. Node forgets that as it starts. */
export function isIgnored(signal: keyof typeof constants.signals): boolean {
  const { words, bytes } = struct(256); // A struct sigaction starts with the handler.
  C.sigaction(constants.signals[signal], int64(0), bytes);
  return words[0] === SIG_IGN && words[1] === 0;
}

/** Ends this process by a signal, whatever the runtime would make of that, and with no core dump. */
export function dieOf(signal: number): void {
  C.prctl(PR_SET_DUMPABLE, int64(0), int64(0), int64(0), int64(0));
  C.signal(signal, int64(SIG_DFL));
  C.kill(process.pid, signal);
}

/** Ignores a signal, whatever the runtime has made of it. */
export function ignoreSignal(signal: keyof typeof constants.signals): void {
  C.signal(constants.signals[signal], int64(SIG_IGN));
}
