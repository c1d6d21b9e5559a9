import { bunEntryPoints, type BunFiles } from "./bun_files.ts";
import { BUN_THREADS } from "./bun_threads.ts";
import type { CFunction, Library, Runtime } from "./runtime.ts";

/** The part of `bun:ffi` in use. It is spelled out because JSR cannot import that module. */
export interface BunFfi {
  dlopen(
    path: string,
    symbols: Record<string, { args: ("i32" | "i64" | "ptr")[]; returns: "i32" | number }>,
  ): { symbols: Record<string, unknown> };
  /** A result of this type is a number where it fits one, and a bigint otherwise. */
  readonly FFIType: { readonly i64_fast: number };
  toArrayBuffer(pointer: never, offset: number, length: number): ArrayBuffer;
}

/** `bun --hot` loads the package again and again, and the workers of each old load must end. */
const IDLE_WORKER_TIMEOUT_MS = 10_000;

/** Without FFI, the limit can only be read from `/proc`. */
function hasAddressLimit(): boolean {
  try {
    const limits = process.getBuiltinModule("node:fs").readFileSync("/proc/self/limits", "utf8");
    return /^Max address space +\d/m.test(limits);
  } catch {
    return true;
  }
}

/** Bun turns its JIT compiler off, in silence, when it cannot get executable memory for it. */
function withUsualCause(error: unknown): unknown {
  if (!(error instanceof Error) || !error.message.includes("JIT")) return error;
  const cause = hasAddressLimit()
    ? "under a limit on virtual memory (ulimit -v, LimitAS=)"
    : "where memory may not be both writable and executable (MemoryDenyWriteExecute=, PR_SET_MDWE)";
  return new Error(`${error.message}, which Bun turns off ${cause}`, { cause: error });
}

function openLibc(name: string): Library {
  const ffi = globalThis.process.getBuiltinModule("bun:ffi") as BunFfi;
  return {
    bind(symbol, { parameters, result }) {
      const args = parameters.map((type) => type === "buffer" ? "ptr" : type);
      const returns = result === "i64" ? ffi.FFIType.i64_fast : result;
      try {
        return ffi.dlopen(name, { [symbol]: { args, returns } }).symbols[symbol] as CFunction;
      } catch (error) {
        throw withUsualCause(error);
      }
    },
    int64(value) {
      return value;
    },
    memoryAt(address, length) {
      return ffi.toArrayBuffer(Number(address) as never, 0, length);
    },
  };
}

/** The Bun back end, if this is Bun. */
export function detectBun(): Runtime | undefined {
  if (!("Bun" in globalThis)) return undefined;
  return {
    openLibc,
    entryPoints: (fs) => bunEntryPoints(Reflect.get(globalThis, "Bun") as BunFiles, fs),
    lightThreads: BUN_THREADS,
    marksInheritedCloseOnExec: true,
    streamsBypassHandle: true,
    collectGarbage: () => Object(Reflect.get(globalThis, "Bun")).gc(true),
    // One takes 6 MiB, and 20 ms of CPU time to start. On two cores, 16 are no faster.
    maxWaitingWorkers: 12,
    idleWorkerTimeoutMs: IDLE_WORKER_TIMEOUT_MS,
    // The garbage collector suspends threads by this signal.
    reservedSignals: ["SIGPWR"],
  };
}
