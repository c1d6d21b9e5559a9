/**
 * The memory that all the streams of a thread may hold beyond what their users are waiting for.
 *
 * A reader uses it for chunks that it reads before they are asked for, and a writer for gathering
 * small chunks into large writes. It is handed out in blocks. A stream that gets no block still
 * moves, only more slowly.
 */
import { MiB } from "../core/span.ts";

/** The size of a block. */
export const BLOCK_BYTES: number = MiB;

let freeBlocks = 32;

/** Takes a block from the budget. Returns false if there is none. */
export function reserveBlock(): boolean {
  if (freeBlocks === 0) return false;
  freeBlocks--;
  return true;
}

/** Gives a block back. */
export function releaseBlock(): void {
  freeBlocks++;
}
