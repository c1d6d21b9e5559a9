/** Time, as one thread sees it. */
import { C } from "../ffi/libc.ts";
import { get64, struct } from "../ffi/struct.ts";
import { readProcFile } from "./proc_file.ts";

const CLOCK_MONOTONIC = 1;
const CLOCK_THREAD_CPUTIME_ID = 3;
const CLOCK_REALTIME_COARSE = 5;

const timespec = struct(16);

function readClock(clock: number): number {
  C.clock_gettime(clock, timespec.bytes);
  return get64(timespec.words, 0) * 1e3 + get64(timespec.words, 2) / 1e6;
}

/** Returns a time in milliseconds. Unlike `performance.now()`, no test runner can stop it or move it. */
export function monotonicMs(): number {
  return readClock(CLOCK_MONOTONIC);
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

/** A shorter wait than this is no sign of a slow device. */
const MIN_WAIT_MS = 1;
let lastQueuedMs = 0;

/** Does some work, and tells whether most of its time was spent waiting for a disk or a server. */
export function timeWaiting<Result>(work: () => Result): { result: Result; hasWaited: boolean } {
  const startTime = performance.now();
  const startCpuMs = threadCpuMs();
  const result = work();
  const elapsedMs = performance.now() - startTime;
  const offCoreMs = elapsedMs - (threadCpuMs() - startCpuMs);
  const leastMs = Math.max(MIN_WAIT_MS, elapsedMs / 2);
  if (offCoreMs < leastMs) return { result, hasWaited: false };
  // A wait for a core would pass for a slow disk. All of that since the last doubt is taken off.
  const queuedBeforeMs = lastQueuedMs;
  lastQueuedMs = threadQueuedMs();
  return { result, hasWaited: offCoreMs - (lastQueuedMs - queuedBeforeMs) >= leastMs };
}
