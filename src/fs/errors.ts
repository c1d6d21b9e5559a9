/** Errors in the form that `node:fs` gives them. */
import { runtimeDescriptionOf, SystemError } from "../sys/errno.ts";

/** The calls that an error of `node:fs` names. Any other is a step of what the caller was doing. */
const NAMED_CALLS = ["open", "read", "write", "fsync", "close", "rename"];

/** Turns a failed call, met while `doing` something, into Node's error. Others pass through. */
export function toNodeError(error: unknown, doing: string, path?: string): unknown {
  if (!(error instanceof SystemError)) return error;
  const { code, errno } = error;
  const syscall = NAMED_CALLS.includes(error.syscall) ? error.syscall : doing;
  const namesPath = syscall === "open" || syscall === "rename" ||
    (code === "EISDIR" && doing === "read");
  const hasPath = path !== undefined && namesPath;
  // Only `atomic` renames, and its message says what to do instead.
  const description = syscall === "rename"
    ? error.message
    : runtimeDescriptionOf(code) ?? error.message;
  const message = `${code}: ${description}, ${syscall}${hasPath ? ` '${path}'` : ""}`;
  return Object.assign(new Error(message), { errno: -errno, code, syscall }, hasPath && { path });
}

/** Returns the error for work that a signal has stopped. */
export function abortError({ reason }: AbortSignal): Error {
  const error = new Error("The operation was aborted", { cause: reason });
  return Object.assign(error, { code: "ABORT_ERR", name: "AbortError" });
}

/** Returns the error for a write whose stream was destroyed meanwhile. */
export function destroyedError(): Error {
  const error = new Error("Cannot call write after a stream was destroyed");
  return Object.assign(error, { code: "ERR_STREAM_DESTROYED" });
}
