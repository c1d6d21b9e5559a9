/**
 * Errors of system calls. The functions in this directory either throw a `SystemError`, or return
 * a failure as its negated errno, as the kernel does.
 */
import { constants } from "node:os";
import util from "node:util";
import { reportDefect } from "./defects.ts";

/** The name of an error number, such as `"EBADF"`. */
type ErrorCode = Exclude<keyof typeof constants.errno, `WSA${string}`>;

/** Descriptions that are clearer than the runtime's, or that it lacks. */
const OWN_DESCRIPTIONS: Readonly<Record<string, string>> = {
  EBADF: "the descriptor is closed, or not open for this",
  ESPIPE: "it is a pipe",
  EISDIR: "it is a directory",
  EDQUOT: "disk quota exceeded",
};

let runtimeDescriptions: Map<string, string> | undefined;

/** Returns the words that the runtime has for an error. */
export function runtimeDescriptionOf(code: string): string | undefined {
  // Deno 2.7 lacks the map.
  runtimeDescriptions ??= new Map(util.getSystemErrorMap?.().values());
  return runtimeDescriptions.get(code);
}

function descriptionOf(code: string): string | undefined {
  return OWN_DESCRIPTIONS[code] ?? runtimeDescriptionOf(code);
}

/** Returns this platform's number for an error. */
export function errnoOf(code: ErrorCode): number {
  return constants.errno[code];
}

function codeOf(errno: number): string {
  const entry = Object.entries(constants.errno).find(([, value]) => value === errno);
  return entry?.[0] ?? "UNKNOWN";
}

/** A failed system call. Callers add the action and the file to make a `FadviseError` of it. */
export class SystemError extends Error {
  readonly code: string;
  readonly errno: number;
  readonly syscall: string;
  /** Set if a copy failed at its source, and not at its destination. */
  isAtSource?: boolean;

  constructor(error: number | ErrorCode, syscall: string, reason?: string, options?: ErrorOptions) {
    const errno = typeof error === "number" ? error : errnoOf(error);
    const code = typeof error === "number" ? codeOf(error) : error;
    super(reason ?? descriptionOf(code) ?? `system error ${errno}`, options);
    this.code = code;
    this.errno = errno;
    this.syscall = syscall;
  }
}

/** A {@linkcode SystemError} as plain data, which can be sent to another thread. */
export type SerializedError = Pick<SystemError, "errno" | "syscall" | "message" | "isAtSource">;

/** Turns a failed call into plain data. Any other error is thrown again. */
export function serializeError(error: unknown): SerializedError {
  if (!(error instanceof SystemError)) throw error;
  const { errno, syscall, message, isAtSource } = error;
  return { errno, syscall, message, isAtSource };
}

/** Turns that data back into an error. */
export function deserializeError(data: SerializedError): SystemError {
  const error = new SystemError(data.errno, data.syscall, data.message);
  error.isAtSource = data.isAtSource;
  return error;
}

/** Whether a call's result is the negated errno of one of these errors. */
export function isError(result: number, ...codes: ErrorCode[]): boolean {
  return result < 0 && codes.some((code) => result === -errnoOf(code));
}

/** Whether something that was thrown is a failed call with one of these errors. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof SystemError && codes.includes(error.code as ErrorCode);
}

/** Whether an error means that a file which was seen before has been removed or replaced. */
export function isGone(error: unknown): boolean {
  // From mmap, ENODEV means that the file is there, and cannot be mapped.
  const isRefusal = error instanceof SystemError && error.syscall === "mmap";
  return !isRefusal && hasCode(error, "ENOENT", "ENOTDIR", "ESTALE", "EISDIR", "ESPIPE", "ENODEV");
}

/** Returns a call's result, or throws if it is a negated errno. */
export function check(result: number, syscall: string): number {
  if (result < 0) throw new SystemError(-result, syscall);
  return result;
}

/** Whether the runtime has refused a call for want of a permission. */
export function isRuntimeRefusal(error: unknown): boolean {
  const { name, code } = Object(error) as { name?: string; code?: string };
  return name === "NotCapable" || code === "ERR_ACCESS_DENIED";
}

/** Whether the kernel has failed a call, or the runtime has refused one. */
function isSystemFailure(error: unknown): boolean {
  return isRuntimeRefusal(error) || fromRuntimeError(error, "") instanceof SystemError;
}

/** Passes over a failure of the system. Anything else is passed over too, but reported as a defect. */
export function ignoreError(error: unknown): undefined {
  if (!isSystemFailure(error)) reportDefect(error);
}

/** Runs a step that the system may fail. Returns undefined if the step throws. */
export function ignoreErrors<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    return ignoreError(error);
  }
}

/** Runs a step that throws in order to refuse its input. Returns undefined if it does. */
export function unlessRefused<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

/** Turns a runtime's error for a failed call into ours. Other errors are returned as they are. */
export function fromRuntimeError(error: unknown, syscall: string): unknown {
  if (error instanceof SystemError) return error;
  const { code, name } = Object(error) as { code?: string; name?: string };
  // A closed Deno.FsFile is a "BadResource", with no code.
  const known = name === "BadResource" ? "EBADF" : code;
  if (known === undefined || !Object.hasOwn(constants.errno, known)) return error;
  return new SystemError(known as ErrorCode, syscall, undefined, { cause: error });
}

/** Makes a call through the runtime's own functions, and throws its failure as ours. */
export function callRuntimeSync<T>(syscall: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw fromRuntimeError(error, syscall);
  }
}

/** Makes an asynchronous call of the runtime, and turns its failure into a `SystemError`. */
export async function callRuntime<T>(syscall: string, call: () => T | Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw fromRuntimeError(error, syscall);
  }
}
