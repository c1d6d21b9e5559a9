/** Working with abort signals. */

/** Does nothing. It is for a promise whose failure is met later, or matters less than another. */
export function ignore(): void {}

/**
 * An `AbortController` and its signal in one. On Node, making a real one takes a third as long as a
 * cached read, and adding a listener takes longer with each that it has.
 */
export class Stopper {
  aborted = false;
  reason: unknown;
  readonly listeners = new Set<() => void>();

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    for (const listener of this.listeners) listener();
    this.listeners.clear();
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }
}

/** What can end a wait. */
export type StopSignal = AbortSignal | Stopper;

/** All the calls that share a signal share one listener on it. */
const relays = new WeakMap<AbortSignal, { readonly stopper: Stopper; relay(): void }>();

function listenToSignal(signal: AbortSignal, listener: () => void): () => void {
  if (!relays.has(signal)) {
    const stopper = new Stopper();
    relays.set(signal, { stopper, relay: () => stopper.abort(signal.reason) });
  }
  const { stopper: { listeners }, relay } = relays.get(signal)!;
  if (listeners.size === 0) signal.addEventListener("abort", relay, { once: true });
  listeners.add(listener);
  return () => {
    listeners.delete(listener);
    if (listeners.size === 0) signal.removeEventListener("abort", relay);
  };
}

/** Calls the listener on abort, or now if that has happened. Returns a function that removes it. */
export function onAbort(signal: StopSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return ignore;
  if (!(signal instanceof Stopper)) return listenToSignal(signal, listener);
  signal.listeners.add(listener);
  return () => signal.listeners.delete(listener);
}

/** Rejects with the signal's reason as soon as it is aborted. The work itself goes on. */
export function abortable<T>(promise: Promise<T>, signal: StopSignal | undefined): Promise<T> {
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
