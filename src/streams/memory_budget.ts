/**
 * The memory that all of a thread's streams may hold beyond what their users are waiting for: what
 * is read ahead, and what is gathered to be written. A stream that gets none still moves.
 */
import { MiB } from "../core/span.ts";

/** The size of a share. */
export const BLOCK: number = MiB;

let shares = 32;

/** Takes a share, if there is one. */
export function claim(): boolean {
  return shares > 0 && shares-- > 0;
}

/** Gives a share back. */
export function unclaim(): void {
  shares++;
}
