/** The types of file, and which of them have pages in the cache. */
import { SystemError } from "../errno.ts";

/** By the type bits of `st_mode`. */
const KINDS = {
  0o01: "pipe",
  0o02: "character device",
  0o04: "directory",
  0o06: "block device",
  0o10: "file",
  0o12: "symbolic link",
  0o14: "socket",
} as const;

/** A type of file, in words. */
export type Kind = (typeof KINDS)[keyof typeof KINDS] | "special file";

/** Returns the type in a `st_mode`. */
export function kindOf(mode: number): Kind {
  return KINDS[mode >> 12 as keyof typeof KINDS] ?? "special file";
}

/** Whether files of this kind have pages in the cache. */
export function hasPages(kind: Kind): boolean {
  return kind === "file" || kind === "block device";
}

/** Returns the error for a file that has no pages, which says what the file is. */
export function noPagesError(kind: Kind): SystemError {
  if (kind === "pipe") return new SystemError("ESPIPE", "stat", "it is a pipe or FIFO");
  return new SystemError(kind === "directory" ? "EISDIR" : "ENODEV", "stat", `it is a ${kind}`);
}

/** Throws that error, unless files of this kind have pages. */
export function requirePages(kind: Kind): void {
  if (!hasPages(kind)) throw noPagesError(kind);
}
