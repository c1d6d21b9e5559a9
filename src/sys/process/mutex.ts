/** A lock between threads, in one word of shared memory. It is never held across a system call. */

const RETRY_MS = 0.05;

/** Does some work while no other thread holds the lock in `words[index]`. */
export function withMutex<T>(words: Int32Array, index: number, work: () => T): T {
  while (Atomics.compareExchange(words, index, 0, 1) !== 0) {
    Atomics.wait(words, index, 1, RETRY_MS);
  }
  const result = work();
  Atomics.store(words, index, 0);
  return result;
}
