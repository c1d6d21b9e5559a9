/** Watches that the command leaves a wrapped program room. The kernel would otherwise kill one of the two. */
import { sleep } from "../async/sleep.ts";
import { MiB } from "../core/span.ts";
import { availableMemory, freeMemory, ownMemory } from "../sys/cache/memory.ts";
import { libc } from "../sys/ffi/libc.ts";

/** The program is left at least this share of all the memory, and at least this much. */
const RESERVED_SHARE = 1 / 6;
const MIN_RESERVED_BYTES = 16 * MiB;
/** The runtime would keep this much whatever we gave up. */
const KEPT_BYTES = 12 * MiB;
/** The less memory is left, the sooner it is looked at again. */
const BYTES_PER_MS = 2 * MiB;
const MIN_INTERVAL_MS = 20;
const MAX_INTERVAL_MS = 500;
/** Memory that has been let go is back with the kernel after this long. */
const SETTLE_MS = 50;

/** Amounts of memory, in bytes. */
export interface Room {
  /** What this process has taken since the watch began. */
  readonly taken: number;
  readonly available: number;
  readonly total: number;
}

/** Whether we have to give something up. That helps only if we hold more than is left. */
export function isTooTight({ taken, available, total }: Room): boolean {
  const reserved = Math.max(MIN_RESERVED_BYTES, RESERVED_SHARE * total);
  return available < Math.min(reserved, taken - KEPT_BYTES);
}

/** Calls `giveUp` each time that there is too little room, until it returns false. It does not keep the process alive. */
export async function watchRoom(giveUp: () => boolean): Promise<void> {
  const takenBefore = ownMemory();
  const { total } = freeMemory();
  const measure = (): Room => ({
    taken: ownMemory() - takenBefore,
    available: availableMemory(),
    total,
  });
  async function staysTightWithoutGarbage(): Promise<boolean> {
    libc().runtime.collectGarbage?.();
    await sleep(SETTLE_MS, undefined, false);
    return isTooTight(measure());
  }

  for (let room = measure();; room = measure()) {
    if (isTooTight(room) && await staysTightWithoutGarbage() && !giveUp()) break;
    const intervalMs = Math.min(room.available / BYTES_PER_MS, MAX_INTERVAL_MS);
    await sleep(Math.max(MIN_INTERVAL_MS, intervalMs), undefined, false);
  }
  await sleep(SETTLE_MS, undefined, false);
  libc().runtime.collectGarbage?.();
}
