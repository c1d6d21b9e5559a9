/** Opens libc for this thread, on first use. */
import process from "node:process";
import { currentRuntime } from "../../runtimes/detect.ts";
import type { CValue, Library, Runtime } from "../../runtimes/runtime.ts";
import { ABI, type Abi, type LinuxNumbers } from "./abi.ts";
import { type Caller, createCaller } from "./caller.ts";
import { SystemFailure } from "./errno.ts";
import { SMALL_FILE, withLoops } from "./loops.ts";
import { type SymbolName, SYMBOLS } from "./symbols.ts";
import type { Call } from "./wire.ts";

/** An open libc, and what it was opened with. */
interface Libc {
  readonly runtime: Runtime;
  readonly abi: Abi;
  readonly library: Library;
  readonly caller: Caller;
}

let opened: Libc | undefined;

/** The failure for a system that cannot make a call. */
export function unsupported(reason: string, cause?: unknown): SystemFailure {
  return new SystemFailure("ENOSYS", "posix_fadvise", reason, cause ? { cause } : undefined);
}

/** Throws ENOSYS where there is no libc to call, and the runtime's own error where it refuses. */
export function libc(prompt = true): Libc {
  if (opened) return opened;
  if (!ABI) throw unsupported(`${process.platform}-${process.arch} has no posix_fadvise`);
  const runtime = currentRuntime();
  if (!runtime) throw unsupported("this runtime has no FFI, so use Deno, Bun or Node 26");
  const refusal = runtime.ffiRefusal?.(prompt);
  if (refusal) throw refusal;
  try {
    const library = withLoops(runtime.openLibc(ABI.libc), SYMBOLS, SMALL_FILE);
    opened = { runtime, abi: ABI, library, caller: createCaller(library, ABI.errnoLocation) };
    return opened;
  } catch (cause) {
    throw unsupported(`${ABI.libc} could not be opened`, cause);
  }
}

/** The numbers for calls other than `posix_fadvise`. Throws as {@linkcode libc} does. */
export function linux(): LinuxNumbers {
  const numbers = libc().abi.linux;
  if (!numbers) throw unsupported("this needs Linux on x86-64, arm64, riscv64 or loongarch64");
  return numbers;
}

/** Whether libc has a function. */
export function hasSymbol(name: SymbolName): boolean {
  const { library } = libc();
  try {
    library.bind(SYMBOLS[name].symbol ?? name, SYMBOLS[name]);
    return true;
  } catch {
    return false;
  }
}

/** Makes a call on this thread. Returns its result, or the negated errno. */
export function callNow(name: SymbolName, ...args: CValue[]): number {
  return libc().caller.call(SYMBOLS[name], name, args);
}

/** Makes the calls, in order, on this thread, and fills in their results. */
export function callHere(calls: Call[]): void {
  for (const call of calls) call.result = callNow(call.name, ...call.args);
}
