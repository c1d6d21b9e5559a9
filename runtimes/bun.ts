import type { CFunction, Library, Runtime } from "./runtime.ts";

/** The part of `bun:ffi` in use. It is spelled out because JSR cannot import that module. */
export interface BunFfi {
  dlopen(
    path: string,
    symbols: Record<string, { args: ("i32" | "i64" | "ptr")[]; returns: "i32" | number }>,
  ): { symbols: Record<string, unknown> };
  /** That type is a number where it fits one, and a bigint otherwise. */
  readonly FFIType: { readonly i64_fast: number };
  toArrayBuffer(pointer: never, offset: number, length: number): ArrayBuffer;
}

function openLibc(name: string): Library {
  const ffi = globalThis.process.getBuiltinModule("bun:ffi") as BunFfi;
  return {
    bind(symbol, { parameters, result }) {
      const args = parameters.map((type) => type === "buffer" ? "ptr" : type);
      const returns = result === "i64" ? ffi.FFIType.i64_fast : result;
      return ffi.dlopen(name, { [symbol]: { args, returns } }).symbols[symbol] as CFunction;
    },
    int64(value) {
      return value;
    },
    int32At(address) {
      return ffi.toArrayBuffer(Number(address) as never, 0, 4);
    },
  };
}

/** The Bun back end, if this is Bun. */
export function detectBun(): Runtime | undefined {
  return "Bun" in globalThis ? { openLibc, marksInherited: true } : undefined;
}
