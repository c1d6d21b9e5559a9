import { variant } from "../sys/cache/fadvise.ts";

/**
 * Whether `posix_fadvise` could be bound. It never throws or prompts, so on Deno it is false until
 * FFI is permitted.
 *
 * @example
 * ```ts
 * import { fadvise, isSupported } from "@pagecache/fadvise";
 *
 * if (isSupported()) await fadvise("data.bin", "dontneed");
 * ```
 */
export function isSupported(): boolean {
  try {
    variant(false);
    return true;
  } catch {
    return false;
  }
}
