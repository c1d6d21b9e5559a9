/** Opens libc for this thread, on first use. */
import process from "node:process";
import { currentRuntime } from "../../runtimes/detect.ts";
import type { CFunction, Library, Runtime } from "../../runtimes/runtime.ts";
import { ABI, type Abi, type LinuxNumbers } from "./abi.ts";
import { SystemFailure } from "./errno.ts";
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

/** The failure for a system that cannot make a call. */
export function unsupported(reason: string, cause?: unknown): SystemFailure {
  return new SystemFailure("ENOSYS", "posix_fadvise", reason, cause ? { cause } : undefined);
}

/** Throws ENOSYS where there is no libc to call, and the runtime's own error where it refuses. */
export function libc(prompt = true): Libc {
  return opened ?? open(prompt);
}

function open(prompt: boolean): Libc {
  if (!ABI) throw unsupported(`${process.platform}-${process.arch} has no posix_fadvise`);
  const runtime = currentRuntime();
  if (!runtime) throw unsupported("this runtime has no FFI, so use Deno, Bun or Node 26");
  const refusal = runtime.ffiRefusal?.(prompt);
  if (refusal) throw refusal;
  try {
    const library = runtime.openLibc(ABI.libc);
    const address = library.bind(ABI.errnoLocation, { parameters: [], result: "i64" })();
    return opened = { runtime, abi: ABI, library, errno: new Int32Array(library.int32At(address)) };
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

function bind(name: SymbolName): CFunction {
  return libc().library.bind(SYMBOLS[name].symbol ?? name, SYMBOLS[name]);
}

/** Whether libc has a function. */
export function hasSymbol(name: SymbolName): boolean {
  try {
    return Boolean(bind(name));
  } catch {
    return false;
  }
}

/** The C functions. Each binds itself when it is first called, as binding is slow. */
export const C = Object.fromEntries(
  (Object.keys(SYMBOLS) as SymbolName[]).map((name): [SymbolName, CFunction] => [
    name,
    (...args) => (C[name] = bind(name))(...args),
  ]),
) as Record<SymbolName, CFunction>;

/** Every `i64` argument goes through this. */
export function int64(value: number | bigint): number | bigint {
  return libc().library.int64(value);
}

/** Takes the result of the call just made, and gives that or, for -1, the negated errno. */
export function outcome(result: number | bigint): number {
  const errno = opened!.errno[0]!;
  return Number(result) === -1 ? -errno : Number(result);
}

/** Reads a signed 64-bit field of a struct. All the systems that have `linux()` are little-endian. */
export function get64(words: Uint32Array, at: number): number {
  return words[at]! + (words[at + 1]! | 0) * 2 ** 32;
}

/** Writes one. */
export function set64(words: Uint32Array, at: number, value: number): void {
  words[at] = value;
  words[at + 1] = Math.floor(value / 2 ** 32);
}

/** Room for a struct, as words to read and as bytes to pass. */
export function struct(size: number): { words: Uint32Array; bytes: Uint8Array } {
  const buffer = new ArrayBuffer(size);
  return { words: new Uint32Array(buffer), bytes: new Uint8Array(buffer) };
}

/**
 * Where some bytes are. They must be in a large buffer, which no collector moves. memset returns its
 * first argument: a way to an address that needs nothing from the runtime.
 */
export function addressOf(bytes: Uint8Array): number {
  return Number(C.memset(bytes, 0, int64(0)));
}
