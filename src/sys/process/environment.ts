/** Who this process runs as, and the environment that it was started with. */
import { ignoreErrors } from "../errno.ts";
import { C } from "../ffi/libc.ts";
import { readProcFileOrThrow } from "./proc_file.ts";

/** Returns the effective user id, in the form of a file's `uid`. */
export function effectiveUser(): number {
  return Number(C.geteuid()) >>> 0;
}

/**
 * Returns the environment as `NAME=value` strings. `/proc` has its exact bytes, and reading it needs
 * no permission on Deno. But a process with file capabilities may not read its own.
 */
export function initialEnvironment(): string[] {
  const text = ignoreErrors(() => readProcFileOrThrow("/proc/self/environ"));
  if (text !== undefined) return text.split("\0").slice(0, -1);
  return Object.entries(process.env).map(([name, value]) => `${name}=${value}`);
}
