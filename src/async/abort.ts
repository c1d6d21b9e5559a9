/** Working with abort signals. */

/** Does nothing. It is for a promise whose failure is met later, or matters less than another. */
export function ignore(): void {}

/** Calls the listener on abort, or now if that has happened. Returns a function that removes it. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}

/** Rejects with the signal's reason as soon as it is aborted. The work itself goes on. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(signal.reason));
    promise.then(resolve, reject).finally(stopListening);
  });
}

/**
 * Does as {@linkcode onAbort} does, but the signal does not keep `target` from being collected. The
 * listener must not refer to the target, and is given it.
 */
export function onAbortWeakly<Target extends object>(
  signal: AbortSignal | undefined,
  target: Target,
  listener: (target: Target, reason: unknown) => void,
): () => void {
  return signal ? listenThrough(signal, new WeakRef(target), listener) : ignore;
}

/** It is a function of its own, so that no closure here has the target in its scope. */
function listenThrough<Target extends object>(
  signal: AbortSignal,
  reference: WeakRef<Target>,
  listener: (target: Target, reason: unknown) => void,
): () => void {
  return onAbort(signal, () => {
    const target = reference.deref();
    if (target) listener(target, signal.reason);
  });
}
