import { constants } from "node:os";
import util from "node:util";

/** The name of an error number, such as `"EBADF"`. */
type ErrorCode = Exclude<keyof typeof constants.errno, `WSA${string}`>;

const DESCRIPTIONS: Readonly<Record<string, string>> = {
  EBADF: "the descriptor is closed, or not open for this",
  ESPIPE: "it is a pipe",
  EISDIR: "it is a directory",
  EDQUOT: "disk quota exceeded",
};

/** This platform's number for an error. */
export function errnoOf(code: ErrorCode): number {
  return constants.errno[code];
}

/** A failed system call. Callers add the action and the file to make a `FadviseError` of it. */
export class SystemFailure extends Error {
  readonly code: string;
  readonly errno: number;
  readonly syscall: string;
  /** Set if a copy failed at its source. */
  isSource?: boolean;

  constructor(error: number | ErrorCode, syscall: string, reason?: string, options?: ErrorOptions) {
    const errno = typeof error === "number" ? error : errnoOf(error);
    const code = typeof error === "string"
      ? error
      : Object.entries(constants.errno).find(([, value]) => value === errno)?.[0] ?? "UNKNOWN";
    super(reason ?? describe(code) ?? `system error ${errno}`, options);
    this.code = code;
    this.errno = errno;
    this.syscall = syscall;
  }
}

let systemWords: Map<string, string> | undefined;

function describe(code: string): string | undefined {
  // Deno 2.7 lacks the map.
  systemWords ??= new Map(util.getSystemErrorMap?.().values());
  return DESCRIPTIONS[code] ?? systemWords.get(code);
}

/** A {@linkcode SystemFailure} as plain data, which can cross to another thread. */
export type FailureData = Pick<SystemFailure, "errno" | "syscall" | "message" | "isSource">;

/** The data of a failed call. Anything else is thrown on. */
export function failureData(error: unknown): FailureData {
  if (!(error instanceof SystemFailure)) throw error;
  const { errno, syscall, message, isSource } = error;
  return { errno, syscall, message, isSource };
}

/** The failure that some data stands for. */
export function failureFrom({ errno, syscall, message, isSource }: FailureData): SystemFailure {
  return Object.assign(new SystemFailure(errno, syscall, message), { isSource });
}

/** Whether a call's result is one of these errors. Calls return a failure as its negated errno. */
export function isError(result: number, ...codes: ErrorCode[]): boolean {
  return result < 0 && codes.some((code) => result === -errnoOf(code));
}

/** Whether something thrown is a failed call with one of these errors. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof SystemFailure && codes.includes(error.code as ErrorCode);
}

/** Passes a call's result on, or throws if it is an error. */
export function check(result: number, syscall: string): number {
  if (result < 0) throw new SystemFailure(-result, syscall);
  return result;
}

/** Runs a step whose failure changes nothing that matters. Gives undefined if it fails. */
export function attempt<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

/** Turns a runtime's error for a failed call into ours. Others, such as refusals, stay as they are. */
export function fromRuntime(error: unknown, syscall: string): unknown {
  if (error instanceof SystemFailure) return error;
  const { code, name } = Object(error) as { code?: string; name?: string };
  // A closed Deno.FsFile is a "BadResource", with no code.
  const known = name === "BadResource" ? "EBADF" : code;
  if (known === undefined || !Object.hasOwn(constants.errno, known)) return error;
  return new SystemFailure(known as ErrorCode, syscall, undefined, { cause: error });
}

/** Awaits a call that the runtime makes for us, and reports its failure as ours. */
export async function viaRuntime<T>(syscall: string, call: () => T | Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw fromRuntime(error, syscall);
  }
}
