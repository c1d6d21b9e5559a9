import { MiB } from "../cache/span.ts";

let isDone = false;

/**
 * V8 frees chunks some 32 MiB at a time. glibc hands that back to the kernel, and faulting it in
 * again can double the time of a read. But once glibc has freed a large block, it keeps twice that
 * much for reuse (mallopt(3), M_MMAP_THRESHOLD). The block is never written, so it takes no memory.
 */
export function keepFreedChunks(): void {
  // Reading a byte stops a minifier from removing the allocation.
  isDone ||= new Uint8Array(31 * MiB)[0] === 0;
}
