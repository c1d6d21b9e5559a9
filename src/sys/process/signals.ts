/** Sending signals, and what this process does when it gets one. */
import { C, int64 } from "../ffi/libc.ts";
import { get64, type Struct, struct } from "../ffi/struct.ts";

const SIG_DFL = 0;
const SIG_IGN = 1;
const PR_SET_DUMPABLE = 4;

/** Returns a signal's `struct sigaction`, which starts with the handler. */
function actionOf(signal: number): Struct {
  const action = struct(256);
  C.getSigaction(signal, int64(0), action.bytes);
  return action;
}

/** Sends a signal to a process, or with a negative `pid` to a process group. */
export function kill(pid: number, signal: number): void {
  C.kill(pid, signal);
}

/** Whether a signal is ignored, as `nohup` leaves SIGHUP. Node forgets that as it starts. */
export function isSignalIgnored(signal: number): boolean {
  return get64(actionOf(signal).words, 0) === SIG_IGN;
}

/** Ignores a signal, whatever handler the runtime has set. */
export function ignoreSignal(signal: number): void {
  C.signal(signal, int64(SIG_IGN));
}

/** Gives a signal its default action, whatever handler the runtime has set. */
export function resetSignal(signal: number): void {
  C.signal(signal, int64(SIG_DFL));
}

/**
 * Sends a signal to the calling thread, which then cannot run on before the signal has taken effect.
 * After `kill` it can: another thread may take the signal, and a tracer may hold that thread back.
 */
function takeDefaultAction(signal: number): void {
  resetSignal(signal);
  C.raise(signal);
}

/** Ends this process by a signal, with no core dump. */
export function dieOfSignal(signal: number): void {
  C.prctl(PR_SET_DUMPABLE, int64(0), int64(0), int64(0), int64(0));
  takeDefaultAction(signal);
}

/** Stops this process by a signal such as SIGTSTP, and returns once it has been continued. */
export function stopBySignal(signal: number): void {
  const action = actionOf(signal);
  takeDefaultAction(signal);
  C.setSigaction(signal, action.bytes, int64(0));
}
