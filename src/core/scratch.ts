import { KiB } from "./span.ts";

/** Small enough to stay in the processor's own cache. */
const SCRATCH_BYTES = 512 * KiB;

let buffer: Uint8Array | undefined;

/** Returns this thread's buffer for bytes that only pass through. */
export function scratchBuffer(): Uint8Array {
  buffer ??= new Uint8Array(SCRATCH_BYTES);
  return buffer;
}
