import { resolve } from "node:path";
import { denoEntryPoints, type DenoFiles } from "./deno_files.ts";
import type { AsyncCFunction, CFunction, Library, Runtime, Signature } from "./runtime.ts";

const PERMISSIONS = ["read", "write", "net", "env", "sys", "run", "ffi"] as const;

/** The paths that Deno opens only under `--allow-all`. */
const GUARDED_DEVICE =
  /^\/(?!dev\/(null|zero|u?random|tty)$|(dev|proc\/self)\/fd\/)(dev|proc|sys)\//;

interface Permission {
  readonly name: (typeof PERMISSIONS)[number];
  readonly variable?: string;
  readonly path?: string;
}

interface PermissionStatus {
  readonly state: string;
  readonly partial: boolean;
}

/** The part of `Deno` in use. It is spelled out so that other runtimes can check this file. */
export interface DenoApi extends DenoFiles {
  readonly version: { readonly deno: string };
  readonly build: { readonly os: string; readonly arch: string; readonly env?: string };
  readonly errors: { readonly NotCapable: new (message: string) => Error };
  readonly permissions: {
    querySync(permission: Permission): PermissionStatus;
    requestSync(permission: Permission): PermissionStatus;
  };
  dlopen(
    path: string,
    symbols: Record<string, Signature | { type: "pointer" }>,
  ): { symbols: Record<string, unknown>; close(): void };
  readonly UnsafeFnPointer: new (pointer: never, signature: never) => { call: unknown };
  readonly UnsafePointer: { create(address: bigint): unknown };
  readonly UnsafePointerView: { getArrayBuffer(pointer: never, length: number): ArrayBuffer };
}

type DenoGlobal = typeof globalThis & { Deno: DenoApi };

/**
 * Looks up one symbol, and closes the handle again, because `Deno.test` reports an open one as a
 * leak. That is safe for libc alone: the process itself uses it, so it is never unloaded.
 */
function lookUp(
  deno: DenoApi,
  path: string,
  symbol: string,
  definition: Signature | { type: "pointer" },
): unknown {
  const library = deno.dlopen(path, { [symbol]: definition });
  const found = library.symbols[symbol];
  library.close();
  return found;
}

function libcPath({ os, arch, env }: DenoApi["build"], name: string): string {
  // Under some permissions Deno looks for a bare name in the working directory, so none is given.
  if (env === "musl") return `/lib/ld-musl-${arch}.so.1`;
  // To glibc the empty name means "the running program".
  return os === "linux" ? "" : `/lib/${name}`;
}

function openLibc(name: string): Library {
  const deno: DenoApi = (globalThis as DenoGlobal).Deno;
  const path = libcPath(deno.build, name);
  const halves = new Int32Array(2); // Little-endian, as every build of Deno is.
  const whole = new BigInt64Array(halves.buffer);
  return {
    bind(symbol, { parameters, result }) {
      return lookUp(deno, path, symbol, { parameters, result }) as CFunction;
    },
    bindAsync(symbol, { parameters, result }) {
      const address = lookUp(deno, path, symbol, { type: "pointer" });
      const signature = { parameters, result, nonblocking: true };
      const pointer = new deno.UnsafeFnPointer(address as never, signature as never);
      return (pointer.call as AsyncCFunction).bind(pointer);
    },
    int64(value) {
      if (typeof value === "bigint") return value;
      // BigInt() allocates, which adds a tenth to a call. A value read from an array need not.
      halves[0] = value;
      halves[1] = Math.floor(value / 2 ** 32);
      return whole[0]!;
    },
    memoryAt(address, length) {
      const pointer = deno.UnsafePointer.create(BigInt(address));
      return deno.UnsafePointerView.getArrayBuffer(pointer as never, length);
    },
  };
}

function isFullyGranted(status: PermissionStatus): boolean {
  return status.state === "granted" && !status.partial;
}

/** The Deno back end, if this is Deno. */
export function detectDeno(): Runtime | undefined {
  const deno: DenoApi | undefined = (globalThis as DenoGlobal).Deno;
  if (typeof deno?.dlopen !== "function") return undefined;
  const { permissions, errors, version } = deno;
  const hasRealDescriptors = version.deno.localeCompare("2.7.12", "en", { numeric: true }) >= 0;

  const has = (permission: Permission): boolean =>
    isFullyGranted(permissions.querySync(permission));
  const refusal = (access: string, path: string): Error =>
    new errors.NotCapable(
      `Requires ${access} access to ${JSON.stringify(path)}, ` +
        `run again with the --allow-${access} flag`,
    );

  return {
    openLibc,
    // By default a worker gets a copy of the environment, for which Deno would ask permission.
    workerOptions: () => ({ env: {} }),
    workerNeedsWorkingDirectory: true,
    closesFilesOfWorkers: true,
    // One takes 15 MiB, and its start pauses the event loop.
    maxWaitingWorkers: 4,
    ffiRefusal(prompt) {
      // errno is read through a pointer, which Deno allows only when the flag has no list.
      const ffi = { name: "ffi" } as const;
      if (isFullyGranted(prompt ? permissions.requestSync(ffi) : permissions.querySync(ffi))) {
        return;
      }
      return new errors.NotCapable(
        "Requires ffi access to call libc, run again with the --allow-ffi flag " +
          "(with no list of paths, and no --deny-ffi)",
      );
    },
    pathCheck(name, root) {
      if (has({ name }) || has({ name, path: root })) return undefined;
      return (path) =>
        permissions.requestSync({ name, path }).state === "granted"
          ? undefined
          : refusal(name, path);
    },
    deviceRefusal(path) {
      // resolve() would need permission to read the working directory.
      const isGuarded = path.startsWith("/") && GUARDED_DEVICE.test(resolve(path));
      return isGuarded && !PERMISSIONS.every((name) => has({ name }))
        ? refusal("all", path)
        : undefined;
    },
    spawnRefusal: () => has({ name: "run" }) ? undefined : refusal("run", "any program"),
    entryPoints: (fs) => denoEntryPoints(deno, fs),
    hidesVariable: (variable) => !has({ name: "env", variable }),
    realDescriptorsSince: hasRealDescriptors ? undefined : "Deno 2.7.12",
  };
}
