/**
 * Calls a function after some time, without keeping the process alive for that. Returns the function that
 * cancels the call.
 *
 * `setTimeout` would not do. A test runner may have replaced it with a fake, and the sanitizer of
 * `Deno.test` reports it as a leak even if it is not referenced. Neither knows of a wait on shared memory.
 */
export function inBackgroundAfter(milliseconds: number, callback: () => void): () => void {
  const word = new Int32Array(new SharedArrayBuffer(4));
  let isCancelled = false;
  const { value } = Atomics.waitAsync(word, 0, 0, Math.max(1, Math.ceil(milliseconds)));
  Promise.resolve(value).then(() => {
    if (!isCancelled) callback();
  });
  return () => {
    isCancelled = true;
    Atomics.notify(word, 0);
  };
}
