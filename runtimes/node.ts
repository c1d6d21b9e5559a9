import process from "node:process";
import type { CFunction, CType, Library, Runtime } from "./runtime.ts";

/** The part of `node:ffi` in use. It is spelled out because older type packages lack it. */
export interface NodeFfi {
  dlopen(
    path: string,
    symbols: Record<string, { arguments: readonly CType[]; return: CType }>,
  ): { functions: Record<string, unknown> };
  toArrayBuffer(pointer: bigint, length: number, copy: boolean): ArrayBuffer;
}

function openLibc(name: string): Library {
  const ffi = globalThis.process.getBuiltinModule("node:ffi" as string) as NodeFfi;
  return {
    bind(symbol, { parameters, result }) {
      const { functions } = ffi.dlopen(name, {
        [symbol]: { arguments: parameters, return: result },
      });
      return functions[symbol] as CFunction;
    },
    int64(value) {
      return BigInt(value);
    },
    int32At(address) {
      return ffi.toArrayBuffer(BigInt(address), 4, false);
    },
  };
}

/** Under `node --permission`, the error for an access that was not granted. */
function refusal(scope: string, flag: string, path?: string): Error | undefined {
  if (!process.permission || process.permission.has(scope, path)) return undefined;
  const target = path === undefined ? "" : ` to ${JSON.stringify(path)}`;
  const error = new Error(`Requires ${scope} access${target}, run again with the ${flag} flag`);
  return Object.assign(error, { code: "ERR_ACCESS_DENIED" });
}

/** Helpers keep the program's rights but skip its preloads, and do not repeat the FFI warning. */
function workerOptions(): { execArgv: string[] } | null {
  if (refusal("worker", "--allow-worker")) return null;
  const rights = process.execArgv.filter((flag) =>
    /^--(experimental-ffi|permission|allow-ffi)$/.test(flag)
  );
  return { execArgv: ["--no-warnings", ...rights] };
}

/** The Node back end, if this is a Node that has FFI. */
export function detectNode(): Runtime | undefined {
  // Loading node:ffi prints a warning, so only its presence is asked for here.
  if (!process.getBuiltinModule?.("node:module").isBuiltin("node:ffi")) return undefined;
  return {
    openLibc,
    workerOptions,
    marksInherited: true,
    ffiRefusal: () => refusal("ffi", "--allow-ffi"),
    spawnRefusal: () => refusal("child", "--allow-child-process"),
    guard: (access) =>
      process.permission && ((path) => refusal(`fs.${access}`, `--allow-fs-${access}`, path)),
  };
}
