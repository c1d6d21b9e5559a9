import { SystemError } from "../sys/errno.ts";

/**
 * A failure of the system. A bad argument is a `TypeError` or a `RangeError` instead.
 *
 * @example
 * ```ts
 * import { fadvise, FadviseError } from "@pagecache/fadvise";
 *
 * try {
 *   await fadvise("missing.bin", "dontneed");
 * } catch (error) {
 *   if (!(error instanceof FadviseError) || error.code !== "ENOENT") throw error;
 * }
 * ```
 */
export class FadviseError extends Error {
  /** The name of the error, such as `"EBADF"`. */
  readonly code: string;
  /** Its number: positive, as in C. */
  readonly errno: number;
  /** The call that failed. */
  readonly syscall: string;
  /** The path, if the file was given as one. */
  declare readonly path?: string;
  /** The descriptor, if the file was given as one. */
  declare readonly fd?: number;

  /** Makes an error from its message and fields. */
  constructor(
    message: string,
    details: { code: string; errno: number; syscall: string; path?: string; fd?: number },
    options?: { cause?: unknown },
  ) {
    super(message, options);
    this.name = "FadviseError";
    this.code = details.code;
    this.errno = details.errno;
    this.syscall = details.syscall;
    if (details.path !== undefined) this.path = details.path;
    if (details.fd !== undefined) this.fd = details.fd;
  }
}

/** The file that a message is about. A `Deno.FsFile` has none of the fields. */
export interface Subject {
  /** Words to use where there is no one file. */
  readonly name?: string;
  readonly path?: string;
  readonly fd?: number;
}

/** Returns the start of every message, such as: `Cannot evict "data.bin"`. */
export function cannot(action: string, { path, fd, name = "the open file" }: Subject): string {
  if (path !== undefined) return `Cannot ${action} ${JSON.stringify(path)}`;
  return `Cannot ${action} ${fd === undefined ? name : `fd ${fd}`}`;
}

/** Returns what is hard to see in a name that leads nowhere. Lists of paths often have such names. */
function hintAt(path: string): string {
  if (path.includes("\r")) {
    return ", and the name holds a carriage return: end each line with LF or CRLF";
  }
  return /[ \t]$/.test(path) ? ", and the name ends with a space" : "";
}

/** Adds the action and the file to a failed system call. Other errors pass through. */
export function toPublicError(error: unknown, action: string, subject: Subject): unknown {
  if (!(error instanceof SystemError)) return error;
  const { code, errno, syscall, cause } = error;
  const hint = code === "ENOENT" || code === "ENAMETOOLONG" ? hintAt(subject.path ?? "") : "";
  return new FadviseError(
    `${cannot(action, subject)}: ${error.message}${hint} (${code})`,
    { code, errno, syscall, path: subject.path, fd: subject.fd },
    cause === undefined ? undefined : { cause },
  );
}
