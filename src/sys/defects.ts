/**
 * A defect is an error that no failure of the system explains, such as a `TypeError` in this package.
 * Where it is met in work that the program has not asked for, it must not break that program. So it is
 * only reported, under `NODE_DEBUG=pagecache` or `NODE_DEBUG=pagecache-defects`.
 */

import { currentRuntime } from "../../runtimes/detect.ts";

/** Returns an environment variable, unless reading it would be refused or would prompt. */
export function environmentVariable(name: string): string | undefined {
  return currentRuntime()?.hidesVariable?.(name) ? undefined : process.env[name];
}

function printDefect(text: string): void {
  if (!/pagecache/i.test(environmentVariable("NODE_DEBUG") ?? "")) return;
  console.error(`pagecache: a defect was passed over: ${text}`);
}

let listener = printDefect;

/**
 * Sets who hears of defects, as a worker has neither the environment nor the output of the process. Returns the
 * function that undoes this.
 */
export function onDefect(newListener: (text: string) => void): () => void {
  listener = newListener;
  return () => {
    listener = printDefect;
  };
}

/** Reports a defect. */
export function reportDefect(error: unknown): void {
  listener(Object(error).stack ?? String(error));
}
