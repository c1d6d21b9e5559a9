/** Time, as one thread sees it. */
import { C } from "../ffi/libc.ts";
import { get64, struct } from "../ffi/struct.ts";
import { readProcFile } from "./proc_file.ts";

const CLOCK_THREAD_CPUTIME_ID = 3;
const CLOCK_REALTIME_COARSE = 5;

const timespec = struct(16);

function readClock(clock: number): number {
  C.clock_gettime(clock, timespec.bytes);
  return get64(timespec.words, 0) * 1e3 + get64(timespec.words, 2) / 1e6;
}

/** Returns the CPU time that this thread has used, in milliseconds. */
export function threadCpuMs(): number {
  return readClock(CLOCK_THREAD_CPUTIME_ID);
}

/** Returns the time by the clock that stamps files, which lags a little behind `Date.now()`. */
export function fileClockMs(): number {
  return readClock(CLOCK_REALTIME_COARSE);
}

/** Returns how long this thread has been ready to run and waiting for a core, or 0 if that is hidden. */
export function threadQueuedMs(): number {
  return Number(readProcFile("/proc/thread-self/schedstat").split(" ")[1] ?? 0) / 1e6;
}

/** Blocks this thread. */
export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
