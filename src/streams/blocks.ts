/** The memory that streams move data in. It is shared, so helper threads use it in place. */
import { MiB } from "../cache/span.ts";

/** The size of a block, and so of the largest read or write. */
export const BLOCK: number = MiB;

/** One block for a call to work on, and one for the stream's user. */
export type BlockPair = [Uint8Array, Uint8Array];

/** Shared memory is freed only when every thread has collected it, so some is kept for reuse. */
const spare: BlockPair[] = [];

/** Gives two blocks with any contents. */
export function takeBlocks(): BlockPair {
  const block = (): Uint8Array => new Uint8Array(new SharedArrayBuffer(BLOCK));
  return spare.pop() ?? [block(), block()];
}

/** Takes back blocks. No call may still be using them. */
export function returnBlocks(blocks: BlockPair): void {
  if (spare.length < 8) spare.push(blocks);
}
