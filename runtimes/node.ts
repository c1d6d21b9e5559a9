import { prepareExit } from "./node_exit.ts";
import { nodeOwnEntryPoints } from "./node_files.ts";
import type { CFunction, CType, Library, Runtime, WorkerOptions } from "./runtime.ts";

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
    memoryAt(address, length) {
      return ffi.toArrayBuffer(BigInt(address), length, false);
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

/**
 * A worker keeps the program's permissions, but does not repeat its preloads or the FFI warning.
 * Its environment is empty, because Node would also take preloads from `NODE_OPTIONS`.
 * Its output is not passed on, as Node would make the program's pipes non-blocking for that.
 */
function workerOptions(): WorkerOptions | null {
  if (refusal("worker", "--allow-worker")) return null;
  const flags = [...process.execArgv, ...process.env.NODE_OPTIONS?.split(/\s+/) ?? []];
  const kept = flags.filter((flag) => /^--(experimental-ffi|permission|allow-ffi)$/.test(flag));
  return { execArgv: ["--no-warnings", ...kept], env: {}, stdout: true, stderr: true };
}

/** The Node back end, if this is a Node that has FFI. */
export function detectNode(): Runtime | undefined {
  // Loading node:ffi prints a warning, so only its presence is asked for here.
  if (!process.getBuiltinModule?.("node:module").isBuiltin("node:ffi")) return undefined;
  return {
    openLibc,
    entryPoints: nodeOwnEntryPoints,
    workerOptions,
    prepareExit,
    workerNeedsWorkingDirectory: true,
    closesFilesOfWorkers: true,
    marksInheritedCloseOnExec: true,
    // One takes 10 MiB.
    maxWaitingWorkers: 8,
    unblocksStandardError: true,
    ffiRefusal: () => refusal("ffi", "--allow-ffi"),
    spawnRefusal: () => refusal("child", "--allow-child-process"),
    pathCheck: (access) =>
      process.permission && ((path) => refusal(`fs.${access}`, `--allow-fs-${access}`, path)),
  };
}
