/** The names of the temporary files that are written to replace others. */
import { dirname } from "node:path";
import { resolveLinks } from "../core/replace/resolve_links.ts";
import { readDirectory, unlink } from "../sys/files/directory.ts";
import { LIBC_FILE_SYSTEM } from "../sys/files/file_system.ts";

/** Matches all such names. */
export const TEMPORARY_GLOB = ".pagecache-*.tmp";

function randomWord(): string {
  return Math.random().toString(36).slice(2, 10);
}

/** The names that this process makes start with this. */
const OWN_PREFIX = `.pagecache-${randomWord()}-`;

/** Returns a new name. */
export function newTemporaryName(): string {
  return `${OWN_PREFIX}${randomWord()}.tmp`;
}

/** Removes the temporary files that this process has made for a destination, before it dies. */
export function removeOwnTemporaries(destination: string): void {
  const { target } = resolveLinks(LIBC_FILE_SYSTEM, destination);
  if (typeof target === "number") return;
  const directory = dirname(target);
  for (const name of readDirectory(directory)) {
    if (name.startsWith(OWN_PREFIX)) unlink(`${directory}/${name}`);
  }
}
