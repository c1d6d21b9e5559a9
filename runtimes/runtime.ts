/** The interface between the package and a JavaScript runtime. */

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

/** A C function that runs on one of the runtime's own threads. Its `errno` cannot be read. */
export type AsyncCFunction = (...args: CValue[]) => Promise<number | bigint>;

/** The C library, as one thread sees it. */
export interface Library {
  /** Binds a function, or throws if the library lacks it. */
  bind(symbol: string, signature: Signature): CFunction;
  /** Binds a function so that it does not block. Only some runtimes can do that. */
  bindAsync?(symbol: string, signature: Signature): AsyncCFunction;
  /** Gives a 64-bit integer the form that this FFI passes exactly, and fastest. */
  int64(value: number | bigint): number | bigint;
  /** Returns a view of the bytes at an address, not a copy of them. */
  memoryAt(address: number | bigint, length: number): ArrayBuffer;
}

/** What libc is about to do with a path. libc does not know of the runtime's permissions. */
export type Access = "read" | "write";

/** Returns the runtime's error if it forbids a path. It may ask the user. */
export type PathCheck = (path: string) => Error | undefined;

/** Options for the `Worker` constructor of `node:worker_threads`. */
export interface WorkerOptions {
  readonly stdout?: boolean;
  readonly stderr?: boolean;
  readonly execArgv?: string[];
  readonly env: Record<string, string>;
}

/** What the package needs from a runtime. */
export interface Runtime {
  /** Opens the C library that the process already uses, given its usual name. */
  openLibc(name: string): Library;
  /** Returns the error to throw if FFI is not permitted. Asks the user only if `prompt` is set. */
  ffiRefusal?(prompt: boolean): Error | undefined;
  /** Returns the check for paths at or below `root`, or nothing if all of them are permitted. */
  pathCheck?(access: Access, root: string): PathCheck | undefined;
  /** Returns the error to throw if the program may not read a device, or a file in `/proc`. */
  deviceRefusal?(path: string): Error | undefined;
  /** Returns the error to throw if starting other programs is not permitted. */
  spawnRefusal?(): Error | undefined;
  /** Returns the runtime's own file functions, and those of `node:fs` that only it has or does its own way. */
  entryPoints(fs: object): EntryPoint[];
  /** Whether reading an environment variable would be refused, or would prompt. */
  hidesVariable?(name: string): boolean;
  /** Set if the numbers from `node:fs` are not descriptors. It names the release where they are. */
  readonly realDescriptorsSince?: string;
  /** Set if the runtime marks inherited descriptors close-on-exec, like its own. */
  readonly marksInheritedCloseOnExec?: true;
  /** Set if loading the runtime's own modules makes a pipe on standard error non-blocking. */
  readonly unblocksStandardError?: true;
  /** Set if the runtime has cheaper threads than those of `node:worker_threads`. */
  readonly lightThreads?: LightThreads;
  /** Returns the options for a worker, or null if threads are forbidden. */
  workerOptions?(): WorkerOptions | null;
  /** Set if no worker can start once the working directory has been deleted. */
  readonly workerNeedsWorkingDirectory?: true;
  /** Set if the files that `node:fs` opened in a worker are closed when that worker ends. */
  readonly closesFilesOfWorkers?: true;
  /** Set if the streams of a `FileHandle` use its descriptor, and not its methods. */
  readonly streamsBypassHandle?: true;
  /** The signals that the runtime needs for itself, although it lets a program listen for them. */
  readonly reservedSignals?: readonly string[];
  /** Collects all garbage now. Only the command calls it, as a library must not pause its host. */
  readonly collectGarbage?: () => void;
  /** Set if the runtime may hang as it exits, unless this has been called shortly before. */
  readonly prepareExit?: () => void;
  /** How many workers there may be while they all wait for a slow device. It goes by the cost of one. */
  readonly maxWaitingWorkers: number;
  /** Set if a worker should end once it has been idle for at least this long. */
  readonly idleWorkerTimeoutMs?: number;
}

/** How a call uses a file that it is given by name. */
export interface NamedUse {
  /** A path in any form, a descriptor, or a `FileHandle`. Anything else is ignored. */
  readonly file: unknown;
  /**
   * `"replace"` empties the file first, and `"write"` keeps what it does not write over. `"update"` opens it
   * for both reading and writing, without emptying it.
   */
  readonly access: "read" | "replace" | "write" | "append" | "update";
  /** What is written, and its encoding or options. Without data, the size is not known. */
  readonly data?: unknown;
  readonly encoding?: unknown;
  /** The `Blob` that stands for the file, if there is one. The call takes over the use that its making began. */
  readonly blob?: unknown;
}

/** A function whose reads and writes cannot be seen, so that its files have to be watched. */
export interface UseEntryPoint {
  readonly role: "use";
  /** How the program learns that the call has ended. */
  readonly form: "sync" | "promise" | "callback";
  /**
   * When the files are used: during the call, or until they are closed. A `"name"` is only an object that
   * stands for the file, and that the runtime may be about to read. For `"never"`, only its methods count.
   */
  readonly lasts: "call" | "open" | "name" | "never";
  usesOf(args: unknown[], self: unknown): NamedUse[];
  /** Returns the methods of the call's result that have to be wrapped too. */
  methodsOf?(result: object, args: unknown[]): EntryPoint[];
}

/** A function to wrap. */
export type EntryPoint =
  & { readonly owner: object; readonly name: string | symbol }
  & (
    | UseEntryPoint
    /** It ends the use that began with the making of the object that it is called on. */
    | { readonly role: "close" }
    /** A loop over it may never let a timer fire, so the watcher gets its turns there. */
    | { readonly role: "step"; readonly blocks: boolean }
  );

/** Returns the rows for the methods that read a `Blob`. `pathOf` gives its file, if it has one. */
export function blobEntryPoints(owner: object, pathOf: (blob: unknown) => unknown): EntryPoint[] {
  const usesOf: UseEntryPoint["usesOf"] = (
    _,
    blob,
  ) => [{ file: pathOf(blob), access: "read", blob }];
  const calls = ["arrayBuffer", "bytes", "text", "json", "formData"].map((name): EntryPoint => (
    { owner, name, role: "use", form: "promise", lasts: "call", usesOf }
  ));
  return [...calls, { owner, name: "stream", role: "use", form: "sync", lasts: "open", usesOf }];
}

/** One end of the channel to a thread, as `node:worker_threads` has it. */
export interface Port {
  postMessage(message: unknown, transfer: ArrayBuffer[]): void;
  on(event: "message", listener: (message: never) => void): void;
}

/** The part of a `Worker` of `node:worker_threads` in use. */
export interface Thread extends Port {
  on(event: "message" | "error" | "exit", listener: (value: never) => void): void;
  ref(): void;
  unref(): void;
}

/** What such a thread knows of its parent. */
export interface Parent {
  readonly parentPort: Port | null;
  readonly workerData: unknown;
}

/** A way to start threads that costs less than `node:worker_threads` does. */
export interface LightThreads {
  /** Runs a program, which is plain JavaScript, on a new thread. */
  start(program: string, workerData: unknown): Thread;
  /** On that thread: returns its parent. */
  parent(): Parent;
}
