/** Reads the small text files of `/proc` and `/sys`. Deno's own reads would need `--allow-all`. */
import { Buffer } from "node:buffer";
import { check, ignoreErrors } from "../errno.ts";
import { read } from "../files/io.ts";
import { close, tryOpen } from "../files/open.ts";
import { decodePath } from "../files/path_bytes.ts";

const CHUNK_BYTES = 4096;

/** Returns the text of a file, or throws. */
export function readProcFileOrThrow(path: string): string {
  const fd = check(tryOpen(path, 0), "open");
  try {
    const chunks: Buffer[] = [];
    while (true) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const size = check(read(fd, chunk, null), "read");
      if (size === 0) return decodePath(Buffer.concat(chunks));
      chunks.push(chunk.subarray(0, size));
    }
  } finally {
    close(fd);
  }
}

/** Returns the text of a file, or "" if it cannot be read. */
export function readProcFile(path: string): string {
  return ignoreErrors(() => readProcFileOrThrow(path)) ?? "";
}

/** Returns the number that follows a name at the start of a line, or NaN if there is none. */
export function numberAfter(text: string, name: string): number {
  return Number(new RegExp(`^${name}:?\\s+(\\d+)`, "m").exec(text)?.[1]);
}
