import { C } from "../ffi/libc.ts";
import { get64, struct } from "../ffi/struct.ts";

const RUSAGE_SELF = 0;
/** Where `ru_inblock` is in `struct rusage`, in 32-bit words. */
const INBLOCK_WORD = 22;
const BLOCK_BYTES = 512;

const rusage = struct(144);

/**
 * Returns how many bytes this process has had a device read. `/proc/self/io` would count its children
 * too, and cannot be read after `setuid`.
 */
export function fetchedBytes(): number {
  C.getrusage(RUSAGE_SELF, rusage.bytes);
  return get64(rusage.words, INBLOCK_WORD) * BLOCK_BYTES;
}
