/**
 * The ledger records which pages our readers have brought into the cache, so that those pages, and
 * no others, are dropped behind them.
 *
 * It has one entry for each 8 MiB window of a file that some reader is in or is near. All readers of
 * the file share that entry. A reader that leaves a window first claims the pages that it brought in,
 * and the last reader to leave drops all that were claimed. So no reader drops what another is about
 * to read, and a reader that took another's readahead for hot data still drops it.
 *
 * A reader's slices run on any thread, so the ledger is a hash table in shared memory. Its lock is
 * never held across a system call.
 */
import type { Identity } from "../../sys/files/identity.ts";
import { withMutex } from "../../sys/process/mutex.ts";
import { appendSpan, type Span, WINDOW_BYTES } from "../span.ts";

const MAX_ENTRIES = 65_536;
const BUCKETS = 4096;
/** One bit stands for this much, which is the smallest size of a page. */
const BYTES_PER_BIT = 4096;
const BITS_PER_WINDOW = WINDOW_BYTES / BYTES_PER_BIT;

// The table is 32-bit words: a header, then the first entry of each bucket, then the entries.
const LOCK = 0;
const FIRST_FREE_ENTRY = 1;
const ENTRIES_CREATED = 2;
const ENTRIES_ENDED = 3;
const FIRST_BUCKET = 4;
const FIRST_ENTRY = FIRST_BUCKET + BUCKETS;

// An entry is known by the index of its first word. These are its fields.
const NEXT_IN_BUCKET = 0;
const BUCKET = 1;
/** The readers that have joined, and have not yet begun to leave. */
const READERS = 2;
/** The readers that have joined, with those that are leaving. The entry ends with the last. */
const REFERENCES = 3;
/** Four words: the device, the two halves of the inode number, and the number of the window. */
const KEY = 4;
const CLAIMED_BITS = 8;
const ENTRY_WORDS = CLAIMED_BITS + BITS_PER_WINDOW / 32;

/** Stands for an entry when the table is full. Every function here ignores it. */
export const NO_ENTRY = 0;

let table: Int32Array<SharedArrayBuffer>;

/** Returns the table's memory. A worker passes in its parent's. Only the part in use is touched. */
export function ledgerMemory(given?: SharedArrayBuffer): SharedArrayBuffer {
  const words = FIRST_ENTRY + MAX_ENTRIES * ENTRY_WORDS;
  table ??= new Int32Array(given ?? new SharedArrayBuffer(4 * words));
  return table.buffer;
}

function withLock<T>(work: () => T): T {
  ledgerMemory();
  return withMutex(table, LOCK, work);
}

function allocateEntry(): number {
  const free = table[FIRST_FREE_ENTRY]!;
  if (free !== NO_ENTRY) {
    table[FIRST_FREE_ENTRY] = table[free + NEXT_IN_BUCKET]!;
    return free;
  }
  const created = table[ENTRIES_CREATED]!;
  if (created === MAX_ENTRIES) return NO_ENTRY;
  table[ENTRIES_CREATED] = created + 1;
  return FIRST_ENTRY + created * ENTRY_WORDS;
}

function findEntry(bucket: number, key: number[]): number {
  let entry = table[bucket]!;
  while (entry !== NO_ENTRY && key.some((word, index) => table[entry + KEY + index] !== word)) {
    entry = table[entry + NEXT_IN_BUCKET]!;
  }
  return entry;
}

function insertEntry(bucket: number, key: number[]): number {
  const entry = allocateEntry();
  if (entry === NO_ENTRY) return NO_ENTRY;
  table.fill(0, entry, entry + ENTRY_WORDS);
  table.set(key, entry + KEY);
  table[entry + BUCKET] = bucket;
  table[entry + NEXT_IN_BUCKET] = table[bucket]!;
  table[bucket] = entry;
  return entry;
}

function removeEntry(entry: number): void {
  let link = table[entry + BUCKET]!;
  while (table[link] !== entry) link = table[link]! + NEXT_IN_BUCKET;
  table[link] = table[entry + NEXT_IN_BUCKET]!;
  table[entry + NEXT_IN_BUCKET] = table[FIRST_FREE_ENTRY]!;
  table[FIRST_FREE_ENTRY] = entry;
  Atomics.add(table, ENTRIES_ENDED, 1);
}

/** Returns the bucket and the key of a window, given by its number in the file. */
function placeOf({ device, inodeHigh, inodeLow }: Identity, window: number): [number, number[]] {
  const hash = Math.imul(inodeLow, 0x9e3779b1) + window >>> 0;
  return [FIRST_BUCKET + hash % BUCKETS, [device | 0, inodeHigh | 0, inodeLow | 0, window | 0]];
}

/**
 * Whether `isCached` finds pages in some windows that none of our readers is going to drop. That is
 * so if no reader was in those windows at any time during the call.
 */
export function isHot(identity: Identity, windows: number[], isCached: () => boolean): boolean {
  ledgerMemory();
  const endedBefore = Atomics.load(table, ENTRIES_ENDED);
  return isCached() && withLock(() =>
    table[ENTRIES_ENDED] === endedBefore &&
    windows.every((window) => findEntry(...placeOf(identity, window)) === NO_ENTRY)
  );
}

/** Adds a reader to the entry of a window, given by its number in the file. Returns the entry. */
export function joinWindow(identity: Identity, window: number): number {
  const [bucket, key] = placeOf(identity, window);
  return withLock(() => {
    const entry = findEntry(bucket, key) || insertEntry(bucket, key);
    if (entry === NO_ENTRY) return entry;
    table[entry + REFERENCES]!++;
    Atomics.add(table, entry + READERS, 1);
    return entry;
  });
}

/** Claims some pages. The span is page-aligned, and counts from the start of the window. */
export function claimPages(entry: number, { start, end }: Span): void {
  if (entry === NO_ENTRY) return;
  let bit = start / BYTES_PER_BIT;
  while (bit < end / BYTES_PER_BIT) {
    const count = Math.min(32 - bit % 32, end / BYTES_PER_BIT - bit);
    const mask = (-1 >>> 32 - count) << bit % 32;
    Atomics.or(table, entry + CLAIMED_BITS + (bit >> 5), mask);
    bit += count;
  }
}

/** Whether any reader has claimed pages in the window of an entry. */
export function hasClaims(entry: number): boolean {
  if (entry === NO_ENTRY) return false;
  return table.subarray(entry + CLAIMED_BITS, entry + ENTRY_WORDS).some((word) => word !== 0);
}

/** Returns the claimed parts of a window that starts at the offset `base`. */
function claimedSpans(entry: number, base: number): Span[] {
  const spans: Span[] = [];
  let bit = 0;
  while (bit < BITS_PER_WINDOW) {
    const word = Atomics.load(table, entry + CLAIMED_BITS + (bit >> 5));
    const isClaimed = (word >>> bit % 32 & 1) === 1;
    const isUniform = word === 0 || word === -1;
    const start = base + bit * BYTES_PER_BIT;
    bit += isUniform ? 32 - bit % 32 : 1;
    if (isClaimed) appendSpan(spans, { start, end: base + bit * BYTES_PER_BIT });
  }
  return spans;
}

/**
 * Takes a reader out of the entry of the window at the offset `base`. If it is the last reader, it
 * first calls `drop` with the claimed pages.
 */
export function leaveWindow(entry: number, base: number, drop: (claimed: Span[]) => void): void {
  if (entry === NO_ENTRY) return;
  const isLast = Atomics.sub(table, entry + READERS, 1) === 1;
  // The entry outlasts the drop, so a reader that comes meanwhile still finds the claims.
  if (isLast) drop(claimedSpans(entry, base));
  withLock(() => {
    table[entry + REFERENCES]!--;
    if (table[entry + REFERENCES] === 0) removeEntry(entry);
  });
}
