/**
 * A directory that is held open, so that the paths under it keep their meaning when it is renamed,
 * when a link to it is repointed, or when the process changes its working directory.
 *
 * Such a path is written `/proc/self/fd/N/NAME`, which any thread can pass to any call. The calls
 * that take a directory are given `N` itself (see `splitHeldPath`), and so need no `/proc`.
 */
import { Buffer } from "node:buffer";
import { C, int64 } from "../ffi/libc.ts";
import { HELD_PREFIX } from "./open.ts";
import { decodePath, PATH_MAX } from "./path_bytes.ts";

/** Returns what to put in front of a relative path, for a directory that is held by `fd`. */
export function prefixOfHeld(fd: number): string {
  return `${HELD_PREFIX}${fd}/`;
}

/** Puts a prefix in front of a path if that is relative. An empty path names nothing, and stays. */
export function under(prefix: string, path: string): string {
  return path === "" || path.startsWith("/") ? path : prefix + path;
}

const nameBuffer = Buffer.alloc(PATH_MAX);

/** Returns the path of the working directory, or undefined if it has been deleted. */
export function workingDirectoryName(): string | undefined {
  if (Number(C.getcwd(nameBuffer, int64(PATH_MAX))) === 0) return undefined;
  return decodePath(nameBuffer, 0, nameBuffer.indexOf(0));
}
