/**
 * Keeps Node from hanging in `process.exit()` (https://github.com/nodejs/node/issues/54918).
 *
 * Node waits there for its compiler threads. If a garbage collection is overdue, such a thread waits for
 * the main thread to do it, and so neither ever goes on. Large buffers make a collection overdue, and any
 * code that runs at exit gives the compiler work. Right after a collection, none is overdue.
 */

/** A heap of this size is collected in about 0.1 s. */
const SMALL_HEAP_BYTES = 128 * 2 ** 20;

/**
 * Whether buffers can have made a collection overdue. V8 starts none ahead of time in a small heap. In a
 * large one it does, and lets the memory pass its limit by half meanwhile.
 */
export function mayBeOverdue(heapBytes: number, bufferBytes: number): boolean {
  return heapBytes < SMALL_HEAP_BYTES + 2 * bufferBytes;
}

/** Collects the garbage, unless that is needless and would take long. */
export function prepareExit(): void {
  // A worker ends in another way, and must not change the flags of a process that goes on.
  if (!process.getBuiltinModule("node:worker_threads").isMainThread) return;
  // With this flag, V8 ends the process if another is set.
  if (process.execArgv.some((flag) => /^--freeze[-_]flags/.test(flag))) return;
  const v8 = process.getBuiltinModule("node:v8");
  const { used_heap_size, external_memory } = v8.getHeapStatistics();
  if (!mayBeOverdue(used_heap_size, external_memory)) return;
  v8.setFlagsFromString("--expose-gc");
  process.getBuiltinModule("node:vm").runInNewContext("gc()");
}
