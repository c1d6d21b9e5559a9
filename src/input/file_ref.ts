/** The ways to name a file. */
import { Buffer } from "node:buffer";
import { fileURLToPath } from "node:url";
import { decodePath } from "../sys/files/path_bytes.ts";
import { integerError, show } from "./arguments.ts";
import { holdOpen } from "./borrowed_file.ts";
import { type WorkingDirectory, workingDirectoryFor } from "./working_directory.ts";

/** A `Deno.FsFile`, typed by its shape so that other runtimes need no Deno types. */
export interface DenoFile {
  /** Identifies the file, since it shows no descriptor. */
  statSync(): { dev: number; ino: number | null; mode: number | null; size: number };
  /** Tells two opens of one file apart. */
  seekSync(offset: number, whence: number): number;
  /** Used by streams where libc is out of reach. */
  read(into: Uint8Array): Promise<number | null>;
  /** Used by streams where libc is out of reach. */
  write(bytes: Uint8Array): Promise<number>;
  /** Used by streams where libc is out of reach. */
  sync(): Promise<void>;
}

/** A descriptor, a `FileHandle` or a `Deno.FsFile`. It is borrowed: never closed or duplicated. */
export type OpenFile = number | { readonly fd: number } | DenoFile;

/** An open file, or a path as a string, as bytes or as a `file:` URL. */
export type FileRef = OpenFile | string | Uint8Array | URL;

/** A checked {@linkcode FileRef}. Exactly one of the first three fields is set. */
export interface CheckedFile {
  readonly path?: string;
  readonly fd?: number;
  readonly denoFile?: DenoFile;
  /** The `FileHandle` that `fd` was taken from. */
  readonly handle?: { readonly fd: number };
  /** Where a relative path starts, if that is not simply the working directory. */
  readonly cwd?: WorkingDirectory;
}

/** A file whose path keeps its meaning until `cwd` is released. */
export interface AnchoredFile extends CheckedFile {
  readonly cwd: WorkingDirectory;
}

/** Fixes what a relative path means. The caller has to release the result's `cwd`. */
export function anchor(file: CheckedFile): AnchoredFile {
  return { ...file, cwd: workingDirectoryFor(file.path) };
}

/** Fixes what a relative path means for the length of some work, and holds a borrowed file open for that long. */
export async function whileAnchored<T>(
  file: CheckedFile,
  work: (file: AnchoredFile) => Promise<T>,
): Promise<T> {
  const release = holdOpen(file);
  // The kernel answers -1 with EBADF.
  const anchored = anchor(release ? file : { fd: -1 });
  try {
    return await work(anchored);
  } finally {
    release?.();
    anchored.cwd.release();
  }
}

/** Whether a value could be a descriptor. */
export function isDescriptor(value: unknown): value is number {
  return typeof value === "number" && (value | 0) === value && value >= 0;
}

/** Whether a value is one of the forms of a path. */
export function isPath(value: unknown): value is string | Uint8Array | URL {
  return typeof value === "string" || value instanceof Uint8Array || value instanceof URL;
}

function pathAsString(action: string, file: unknown): unknown {
  if (file instanceof Uint8Array) return decodePath(Buffer.from(file));
  if (!(file instanceof URL)) return file;
  if (file.protocol === "file:") return fileURLToPath(file);
  throw new TypeError(`Cannot ${action} ${show(file.href)}: only file: URLs name a file`);
}

/** Checks a path in any of its forms, and returns it as a string. */
export function parsePath(action: string, file: unknown): string {
  const path = pathAsString(action, file);
  if (typeof path !== "string") {
    throw new TypeError(`Cannot ${action} ${show(file)}: pass a path or a file: URL`);
  }
  if (path.includes("\0")) {
    throw new TypeError(`Cannot ${action} ${show(path)}: a path cannot hold a NUL character`);
  }
  return path;
}

/** Checks a file argument. */
export function parseFile(action: string, file: FileRef): CheckedFile {
  if (isPath(file)) return { path: parsePath(action, file) };
  if (typeof file === "number") {
    if (isDescriptor(file)) return { fd: file };
    throw integerError(`Cannot ${action} the file as its descriptor`, file, 0n, 2n ** 31n - 1n);
  }
  if (file instanceof Blob) {
    throw new TypeError(
      `Cannot ${action} a Bun.file() or other Blob, as it is not an open file: ` +
        "pass its path (file.name), or a descriptor from node:fs",
    );
  }
  const { fd, statSync, seekSync } = Object(file) as Partial<DenoFile & { fd: unknown }>;
  // A closed FileHandle has -1, which the kernel answers with EBADF.
  if (fd === -1) return { fd };
  if (typeof fd === "number") return { ...parseFile(action, fd), handle: file as { fd: number } };
  if (statSync && seekSync) return { denoFile: file as DenoFile };
  const forms = "a descriptor, a FileHandle, a Deno.FsFile, a path or a file: URL";
  const hint = Array.isArray(file) ? ". To measure, evict or prefetch many, use cacheTree" : "";
  throw new TypeError(`Cannot ${action} ${show(file)}: pass ${forms}${hint}`);
}
