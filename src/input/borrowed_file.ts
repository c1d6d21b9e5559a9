/**
 * Keeps a borrowed file open while its number is in use. Its owner may close it at any moment, and the
 * number could then come to mean another file. With a hold, that close waits, as it does for one of the
 * runtime's own calls. A bare number cannot be held.
 */

import { ignore } from "../async/abort.ts";
import { ignoreErrors, SystemError } from "../sys/errno.ts";

/** A file that a caller has lent. */
export interface BorrowedFile {
  readonly fd?: number;
  /** The object that `fd` was taken from. */
  readonly handle?: { readonly fd: number };
  readonly denoFile?: { seekSync(offset: number, whence: number): number };
}

type Methods = Record<string | symbol, () => unknown>;

/** Finds a symbol of the runtime's by its name. Deno and Bun have taken those names from Node. */
export function symbolOf(object: object | null, name: string): symbol | undefined {
  if (!object) return undefined;
  return Object.getOwnPropertySymbols(object).find(({ description }) => description === name) ??
    symbolOf(Object.getPrototypeOf(object), name);
}

function holdHandle(handle: { readonly fd: number }, fd: number): (() => void) | undefined {
  const [count, ref, unref] = ["kRefs", "kRef", "kUnref"].map((name) => symbolOf(handle, name));
  if (handle.fd !== fd || (count && Reflect.get(handle, count) === 0)) return undefined;
  if (!ref || !unref) return ignore;
  const methods = handle as unknown as Methods;
  methods[ref]!();
  return () => methods[unref]!();
}

const denoHolds = new WeakMap<object, { count: number; isCloseWanted: boolean }>();

/** A `Deno.FsFile` has no such count, so its two ways to close are put off while it is held. */
function holdDenoFile(file: NonNullable<BorrowedFile["denoFile"]>): (() => void) | undefined {
  const hold = denoHolds.get(file) ?? { count: 0, isCloseWanted: false };
  try {
    file.seekSync(0, 1);
  } catch (error) {
    if (Object(error).name === "BadResource") return undefined;
  }
  if (hold.isCloseWanted) return undefined;
  const names = ["close", Symbol.dispose];
  const value = (): void => {
    hold.isCloseWanted = true;
  };
  denoHolds.set(file, hold);
  hold.count++;
  for (const name of names) Reflect.defineProperty(file, name, { value, configurable: true });
  return () => {
    hold.count--;
    if (hold.count > 0) return;
    for (const name of names) Reflect.deleteProperty(file, name);
    if (hold.isCloseWanted) ignoreErrors(() => (file as unknown as Methods).close!());
  };
}

/** Holds a file open. Returns the function that lets it go, or undefined if it has been closed. */
export function holdOpen({ fd, handle, denoFile }: BorrowedFile): (() => void) | undefined {
  if (denoFile) return holdDenoFile(denoFile);
  return handle ? holdHandle(handle, fd!) : ignore;
}

/** Holds a file open for the length of some work. It rejects with EBADF if the file has been closed. */
export function whileOpen<T>(
  file: BorrowedFile,
  syscall: string,
  work: () => Promise<T>,
): Promise<T> {
  const release = holdOpen(file);
  if (!release) return Promise.reject(new SystemError("EBADF", syscall));
  return release === ignore ? work() : work().finally(release);
}
