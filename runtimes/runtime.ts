/** The seam between the package and a JavaScript runtime. */

/** The C types that cross the FFI boundary. A `buffer` is a pointer to a typed array's bytes. */
export type CType = "i32" | "i64" | "buffer";

/** The prototype of a C function. */
export interface Signature {
  readonly parameters: readonly CType[];
  readonly result: "i32" | "i64";
}

/** A value for a {@linkcode CType}. */
export type CValue = number | bigint | Uint8Array;

/** A bound C function. Each `i64` argument must have been through {@linkcode Library.int64}. */
export type CFunction = (...args: CValue[]) => number | bigint;

/** The C library, as one thread sees it. */
export interface Library {
  /** Binds a function, or throws if the library lacks it. */
  bind(symbol: string, signature: Signature): CFunction;
  /** Gives a 64-bit integer the form that this FFI passes exactly, and fastest. */
  int64(value: number | bigint): number | bigint;
  /** The four bytes at an address, not a copy of them. */
  int32At(address: number | bigint): ArrayBuffer;
}

/** What libc is about to do with a path. It does not know of the runtime's permissions. */
export type Access = "read" | "write";

/** Returns the runtime's reason to refuse a path, if it has one. It may ask the user. */
export type Guard = (path: string) => Error | undefined;

/** What the package needs from a runtime. */
export interface Runtime {
  /** Opens the C library that the process already uses, given its usual name. */
  openLibc(name: string): Library;
  /** The error to throw if FFI is not permitted. Asks the user only if `prompt` is set. */
  ffiRefusal?(prompt: boolean): Error | undefined;
  /** The check for paths at or below `root`; none if all of them are permitted. */
  guard?(access: Access, root: string): Guard | undefined;
  /** The reason to keep the bytes of a device, or of a file in `/proc`, from this program. */
  deviceRefusal?(path: string): Error | undefined;
  /** The error to throw if starting other programs is not permitted. */
  spawnRefusal?(): Error | undefined;
  /** Whether reading an environment variable would be refused, or would prompt. */
  hidesVariable?(name: string): boolean;
  /** Set where the numbers from `node:fs` are not descriptors: the release that mends it. */
  readonly descriptorsNeed?: string;
  /** Set where inherited descriptors are marked close-on-exec, like the runtime's own. */
  readonly marksInherited?: true;
  /** Options for the `Worker` of a helper thread, or null if threads are forbidden. */
  workerOptions?(): { execArgv: string[] } | null;
}
