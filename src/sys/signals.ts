/** What the process does on a signal. */
import { constants } from "node:os";
import { C, int64, struct } from "./libc.ts";

const SIG_IGN = 1;

/** Whether a signal is ignored, as `nohup` leaves SIGHUP. Node forgets that as it starts. */
export function isIgnored(signal: keyof typeof constants.signals): boolean {
  const { words, bytes } = struct(256); // A struct sigaction starts with the handler.
  C.sigaction(constants.signals[signal], int64(0), bytes);
  return words[0] === SIG_IGN && words[1] === 0;
}
