/** The memory that all of this thread's streams share. A block goes to a helper and comes back. */
import { MiB } from "../core/span.ts";
import { Turns } from "../helper/waiting.ts";

/** The largest read or write of a stream. */
export const BLOCK: number = MiB;

/** So many blocks are never held for longer than a trip, so that every stream can move. */
const RESERVE = 8;

const turns = new Turns(32);
const spare: ArrayBuffer[] = [];

/** A block for one trip. It may have to wait for that. */
export async function takeBlock(): Promise<ArrayBuffer> {
  await turns.take();
  return spare.pop() ?? new ArrayBuffer(BLOCK);
}

/** A block to hold on to, if there are enough. */
export function spareBlock(): ArrayBuffer | undefined {
  if (turns.free <= RESERVE) return undefined;
  turns.take();
  return spare.pop() ?? new ArrayBuffer(BLOCK);
}

/** Takes a block back. One that went on a failed trip has lost its memory. */
export function returnBlock(block: ArrayBuffer): void {
  if (block.byteLength === BLOCK) spare.push(block);
  turns.giveBack();
}
