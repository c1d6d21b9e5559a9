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
import { decodePath } from "../sys/files/path_bytes.ts";
import { dispatch } from "./dispatch.ts";
import { exit } from "./signals.ts";

/** The runtime replaces bytes that are not UTF-8, but the kernel still has them. */
function exactArguments(): string[] {
  const args = process.argv.slice(2);
  if (!args.some((arg) => arg.includes("\ufffd"))) return args;
  try {
    const words = readFileSync("/proc/self/cmdline", "latin1").split("\0");
    // The last word ends with a NUL too, which leaves an empty string after it.
    const own = words.slice(-args.length - 1, -1);
    return own.map((word) => decodePath(Buffer.from(word, "latin1")));
  } catch {
    return args;
  }
}

// Node would say on every run that its FFI is experimental.
process.removeAllListeners("warning");
dispatch(exactArguments()).then((status) => exit(status));
