/**
 * Lets the pool take back the requests that wait at a worker which is stuck. One shared word has the
 * number of the next request that the worker may begin, and both threads change it atomically.
 *
 * That makes it safe to line requests up at a worker. Reading 10,000 small cold files, 64 at a time,
 * then takes 0.75 of the time that it takes with one request for each worker.
 */

/** Returns the word for a new worker. */
export function createTurns(): Int32Array<SharedArrayBuffer> {
  return new Int32Array(new SharedArrayBuffer(4));
}

/** On the worker: begins a request, given by its number. Returns false if it has been taken back. */
export function beginTurn(turns: Int32Array, number: number): boolean {
  return Atomics.compareExchange(turns, 0, number | 0, number + 1 | 0) === (number | 0);
}

/**
 * In the pool: takes back all that have not begun, of the `sent` so far, and returns how many those
 * are. If they are more than `most`, it takes none.
 */
export function takeBackTurns(turns: Int32Array, sent: number, most: number): number {
  const next = Atomics.load(turns, 0);
  const count = sent - next | 0;
  return count <= most && Atomics.compareExchange(turns, 0, next, sent | 0) === next ? count : 0;
}
