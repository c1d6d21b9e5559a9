/**
 * The `pagecache` command. Importing this module runs it.
 *
 * ```sh
 * pagecache --help
 * ```
 *
 * @module
 */
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import process from "node:process";
import { decodePath } from "../sys/path_bytes.ts";
import { dispatch } from "./dispatch.ts";

/** The runtime replaces bytes that are not UTF-8, but the kernel still has them. */
function exactArguments(): string[] {
  const args = process.argv.slice(2);
  if (!args.some((arg) => arg.includes("\ufffd"))) return args;
  try {
    const words = readFileSync("/proc/self/cmdline", "latin1").split("\0");
    return words.slice(-args.length - 1, -1).map((word) => decodePath(Buffer.from(word, "latin1")));
  } catch {
    return args;
  }
}

async function main(): Promise<void> {
  // Node would say on every run that its FFI is experimental.
  process.removeAllListeners("warning");
  const stopper = new AbortController();
  const signals = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
  const stop = (signal: (typeof signals)[number]): void => {
    // A second signal ends the process at once.
    for (const name of signals) process.removeAllListeners(name);
    stopper.abort(signal);
  };
  for (const signal of signals) process.on(signal, () => stop(signal));
  const status = await dispatch(exactArguments(), stopper.signal);
  // A shell stops its script only if the command died of the signal.
  if (stopper.signal.aborted) process.kill(process.pid, stopper.signal.reason);
  process.exit(status);
}

main();
