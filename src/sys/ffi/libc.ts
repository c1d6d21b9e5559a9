/** Opens libc for this thread, on first use. */
import { currentRuntime } from "../../../runtimes/detect.ts";
import type { CFunction, Library, Runtime } from "../../../runtimes/runtime.ts";
import { SystemError, unlessRefused } from "../errno.ts";
import { ABI, type Abi, type LinuxNumbers } from "./abi.ts";
import { type SymbolName, SYMBOLS } from "./symbols.ts";

/** An open libc, and what it was opened with. */
interface Libc {
  readonly runtime: Runtime;
  readonly abi: Abi;
  readonly library: Library;
  /** A view of this thread's own errno. */
  readonly errno: Int32Array;
}

let opened: Libc | undefined;

/** Returns the error for a system that cannot make a call. */
export function unsupported(reason: string, cause?: unknown): SystemError {
  return new SystemError("ENOSYS", "posix_fadvise", reason, cause ? { cause } : undefined);
}

function open(prompt: boolean): Libc {
  if (!ABI) throw unsupported(`${process.platform}-${process.arch} has no posix_fadvise`);
  const runtime = currentRuntime();
  if (!runtime) throw unsupported("this runtime has no FFI, so use Deno, Bun or Node 26");
  const refusal = runtime.ffiRefusal?.(prompt);
  if (refusal) throw refusal;
  try {
    const library = runtime.openLibc(ABI.libc);
    const errnoLocation = library.bind(ABI.errnoLocation, { parameters: [], result: "i64" });
    const errno = new Int32Array(library.memoryAt(errnoLocation(), 4));
    return { runtime, abi: ABI, library, errno };
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw unsupported(`FFI failed: ${reason}`, cause);
  }
}

/** Throws ENOSYS where there is no libc to call, and the runtime's own error where it refuses. */
export function libc(prompt = true): Libc {
  opened ??= open(prompt);
  return opened;
}

/** Returns the numbers for calls other than `posix_fadvise`. Throws as {@linkcode libc} does. */
export function linux(): LinuxNumbers {
  const numbers = libc().abi.linux;
  if (!numbers) throw unsupported("this needs Linux on x86-64, arm64, riscv64 or loongarch64");
  return numbers;
}

function bind(name: SymbolName): CFunction {
  const refusal = libc().runtime.ffiRefusal?.(false);
  if (refusal) throw refusal;
  return libc().library.bind(SYMBOLS[name].symbol ?? name, SYMBOLS[name]);
}

/** Whether libc has a function. */
export function hasSymbol(name: SymbolName): boolean {
  return unlessRefused(() => bind(name)) !== undefined;
}

function bindOnFirstCall(name: SymbolName): CFunction {
  return (...args) => {
    C[name] = bind(name);
    return C[name](...args);
  };
}

/** The C functions. Each is bound when it is first called, because binding is slow. */
export const C = Object.fromEntries(
  Object.keys(SYMBOLS).map((name) => [name, bindOnFirstCall(name as SymbolName)]),
) as Record<SymbolName, CFunction>;

/** Converts a 64-bit argument. Every `i64` argument must go through this. */
export function int64(value: number | bigint): number | bigint {
  return libc().library.int64(value);
}

/** Takes the result of the call that was just made. Returns it, or for -1 the negated errno. */
export function orErrno(result: number | bigint): number {
  const errno = opened!.errno[0]!;
  return Number(result) === -1 ? -errno : Number(result);
}
