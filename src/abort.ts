/** Giving up on work that is under way. */

/** Stops waiting for a call that cannot be interrupted, such as a write to a full pipe. */
export function orAbort<T>(call: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(signal!.reason));
    call.then(resolve, reject).finally(stopListening);
  });
}

/** Calls the listener on abort, or now if that has happened. Returns a function that removes it. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}

/** For a promise whose failure is met later, or matters less than one already in hand. */
export function ignore(): void {}
