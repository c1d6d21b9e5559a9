/** The memory that streams move data in. It is shared, so helper threads use it in place. */
import { MiB } from "../cache/span.ts";

/** The largest read or write. A stream that is not fast touches only the start of its blocks. */
export const BLOCK: number = 4 * MiB;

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
  if (spare.length < 4) spare.push(blocks);
}
