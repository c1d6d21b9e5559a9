/** The names of the files that are written to replace others. */
import { dirname } from "node:path";
import { locate } from "../core/io/resolve_links.ts";
import { LIBC_FILES } from "../sys/file_system.ts";
import { namesIn } from "../sys/directory.ts";

/** A glob for all such names. */
export const TEMPORARY = ".pagecache-*.tmp";

const random = (): string => Math.random().toString(36).slice(2, 10);
const OURS = `.pagecache-${random()}-`;

/** A new one. */
export function temporaryName(): string {
  return `${OURS}${random()}.tmp`;
}

/** For a process that is about to die: removes any that it has made for a destination. */
export function removeTemporaries(destination: string): void {
  const { ref } = locate(LIBC_FILES, destination);
  if (typeof ref === "number") return;
  for (const name of namesIn(dirname(ref))) {
    if (name.startsWith(OURS)) LIBC_FILES.unlink(`${dirname(ref)}/${name}`);
  }
}
