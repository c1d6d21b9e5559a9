/** The signals of the timers that are running, which a runtime might otherwise collect. */
const running = /* @__PURE__ */ new Set<AbortSignal>();

/**
 * Calls a function after some time, without keeping the process alive for that. `setTimeout` would not
 * do: the sanitizer of `Deno.test` reports such a timer as a leak, even one that is not referenced.
 */
export function inBackgroundAfter(milliseconds: number, callback: () => void): void {
  const signal = AbortSignal.timeout(milliseconds);
  running.add(signal);
  // On Deno, the signal's own method would make the timer keep the process alive.
  EventTarget.prototype.addEventListener.call(signal, "abort", () => {
    running.delete(signal);
    callback();
  });
}
