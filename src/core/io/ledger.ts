/**
 * For each window of a file that some reader is in or near, the pages that any of them found cold.
 *
 * Every reader notes its pages before it reads them, and a note is never taken back. So one that
 * sees another's readahead still finds it marked. An entry ends with its last reader, so a note
 * cannot go stale. The table is in shared memory, as a reader's slices run on any thread, and its
 * lock is never held across a system call.
 */
import type { Identity } from "../../sys/stat.ts";
import { WINDOW } from "../span.ts";

const MOST_ENTRIES = 65_536;
const BUCKETS = 4096;
/** The bytes that one bit stands for: the smallest page. */
const UNIT = 4096;

// The table starts with these words, then has the buckets, then the entries.
const [LOCK, FREE, USED, FIRST_BUCKET] = [0, 1, 2, 3];
// An entry is these words, of which KEY is four, and then a bit for each unit.
const [NEXT, BUCKET, HOLDERS, NEAR, KEY, BITS] = [0, 1, 2, 3, 4, 8];
const ENTRY_SIZE = BITS + WINDOW / UNIT / 32;
const FIRST_ENTRY = FIRST_BUCKET + BUCKETS;

let table: Int32Array<SharedArrayBuffer>;

/** The table's memory, which a helper is given. Only the part in use is ever touched. */
export function ledgerMemory(given?: SharedArrayBuffer): SharedArrayBuffer {
  table ??= new Int32Array(
    given ?? new SharedArrayBuffer(4 * (FIRST_ENTRY + MOST_ENTRIES * ENTRY_SIZE)),
  );
  return table.buffer;
}

function locked<T>(work: () => T): T {
  ledgerMemory();
  while (Atomics.compareExchange(table, LOCK, 0, 1) !== 0) Atomics.wait(table, LOCK, 1, 0.05);
  const result = work();
  Atomics.store(table, LOCK, 0);
  return result;
}

function create(bucket: number, key: number[]): number {
  let entry = table[FREE]!;
  if (entry) table[FREE] = table[entry + NEXT]!;
  else if (table[USED]! < MOST_ENTRIES) entry = FIRST_ENTRY + table[USED]!++ * ENTRY_SIZE;
  else return 0;
  table.fill(0, entry, entry + ENTRY_SIZE).set(key, entry + KEY);
  table[entry + BUCKET] = bucket;
  table[entry + NEXT] = table[bucket]!;
  return table[bucket] = entry;
}

/** Takes a share in a window's entry, and gives that. It is 0, and inert, if the table is full. */
export function join({ device, inodeHigh, inodeLow }: Identity, window: number): number {
  const key = [device | 0, inodeHigh | 0, inodeLow | 0, window | 0];
  const bucket = FIRST_BUCKET + (Math.imul(inodeLow, 0x9e3779b1) + window >>> 0) % BUCKETS;
  return locked(() => {
    let entry = table[bucket]!;
    while (entry && key.some((word, i) => table[entry + KEY + i] !== word)) {
      entry = table[entry + NEXT]!;
    }
    if ((entry ||= create(bucket, key))) table[entry + HOLDERS]!++;
    return entry;
  });
}

/** Says that a holder is about to read the window, so that its pages are kept until it leaves. */
export function approach(entry: number): void {
  if (entry) Atomics.add(table, entry + NEAR, 1);
}

/** Notes that the bytes from `start` to `end` of the window are cold. Both are on page edges. */
export function markCold(entry: number, start: number, end: number): void {
  for (let bit = start / UNIT; entry && bit < end / UNIT;) {
    const count = Math.min(32 - bit % 32, end / UNIT - bit);
    Atomics.or(table, entry + BITS + (bit >> 5), (-1 >>> 32 - count) << bit % 32);
    bit += count;
  }
}

/** The start and end of each run of cold bytes, from the start of the window. */
function coldRuns(entry: number): [start: number, end: number][] {
  const runs: [number, number][] = [];
  for (let bit = 0; bit < WINDOW / UNIT;) {
    const word = Atomics.load(table, entry + BITS + (bit >> 5));
    const start = bit * UNIT;
    const last = runs.at(-1);
    const isCold = word >>> bit % 32 & 1;
    bit += word === 0 || word === -1 ? 32 - bit % 32 : 1;
    if (isCold && last?.[1] === start) last[1] = bit * UNIT;
    else if (isCold) runs.push([start, bit * UNIT]);
  }
  return runs;
}

/** Gives up a share. If no other reader is near, it first has the cold pages dropped. */
export function leave(
  entry: number,
  wasNear: boolean,
  drop: (runs: [start: number, end: number][]) => void,
): void {
  if (!entry) return;
  const near = Atomics.sub(table, entry + NEAR, Number(wasNear)) - Number(wasNear);
  // The entry outlasts the drop, so a reader that comes meanwhile does not take the rest for hot.
  if (near === 0) drop(coldRuns(entry));
  locked(() => {
    if (--table[entry + HOLDERS]! > 0) return;
    let link = table[entry + BUCKET]!;
    while (table[link] !== entry) link = table[link]! + NEXT;
    table[link] = table[entry + NEXT]!;
    table[entry + NEXT] = table[FREE]!;
    table[FREE] = entry;
  });
}
