/**
 * The descriptors that are not in use, and that stay open because the process has their file locked.
 * A descriptor on a list has no owner. Whoever takes it off the list owns it.
 *
 * Those that libc opened are on one list for the whole process, so that a user's `Worker` takes over
 * what an earlier one has left. A `Worker` can be terminated at any moment, so that list has no mutex.
 * Some runtimes tie a descriptor that they opened to its thread. Those are on a list of that thread's.
 */

import { ignoreErrors } from "../errno.ts";
import { libc } from "../ffi/libc.ts";
import { createBlock, findBlock } from "../process/process_memory.ts";

/** Who opened a descriptor. On Deno, `node:fs` uses and closes only the ones that it has opened. */
export type Opener = "libc" | "runtime";

/** What a descriptor is good for: the device, the inode in halves, the mount and the open flags. */
export type Key = readonly [number, number, number, number, number];

/** One entry of a list. */
export interface KeptDescriptor {
  readonly fd: number;
  readonly key: Key;
  readonly opener: Opener;
}

/** The number is that of the layout below. */
const BLOCK_NAME = "pagecache-kept-1";
const MAX_ENTRIES = 2 ** 18;

// The list of the process is 32-bit words: a header, and then the entries.
const COUNT = 0;
const ENTRIES_EVER_USED = 1;
const FIRST_ENTRY = 2;
/** An entry is a state, and then a key. The state is one of these two, or the descriptor plus 1. */
const ENTRY_WORDS = 6;
const EMPTY = 0;
const BUSY = -1;
const LIST_BYTES = 4 * (FIRST_ENTRY + MAX_ENTRIES * ENTRY_WORDS);

const keptByRuntime = new Set<KeptDescriptor>();
/** The address of the list of the process, once any thread of this pool knows it. */
let address: BigInt64Array<SharedArrayBuffer>;
let hasSearched = false;
let isInPool = false;
let view: Int32Array | undefined;

/** Returns the memory in which a pool shares that address. A worker passes in its parent's. */
export function keptDescriptorsMemory(given?: SharedArrayBuffer): SharedArrayBuffer {
  address ??= new BigInt64Array(given ?? new SharedArrayBuffer(8));
  if (!given && !hasSearched && ignoreErrors(() => libc(false).abi.linux)) {
    address[0] = BigInt(findBlock(BLOCK_NAME));
  }
  hasSearched = true;
  if (given) isInPool = true;
  return address.buffer;
}

/** Whether this thread is a worker of the pool, and not one on which the program runs. */
export function isPoolThread(): boolean {
  return isInPool;
}

/** Returns the list of the process. Most processes never keep a descriptor, and so have none. */
function processList(): Int32Array | undefined {
  if (view) return view;
  if (!hasSearched) keptDescriptorsMemory();
  const known = Atomics.load(address, 0);
  if (known !== 0n) view = new Int32Array(libc().library.memoryAt(known, LIST_BYTES));
  return view;
}

function createProcessList(): Int32Array | undefined {
  const block = findBlock(BLOCK_NAME) || createBlock(BLOCK_NAME, LIST_BYTES);
  Atomics.compareExchange(address, 0, 0n, BigInt(block));
  return processList();
}

function belongsToThread(opener: Opener): boolean {
  return opener === "runtime" && libc().runtime.closesFilesOfWorkers === true;
}

/** Returns how many descriptors are kept. */
export function countKeptDescriptors(): number {
  const list = processList();
  return keptByRuntime.size + (list ? Atomics.load(list, COUNT) : 0);
}

/** Adds a descriptor. If the list is full, the descriptor just stays open. */
export function keepDescriptor(kept: KeptDescriptor): void {
  if (belongsToThread(kept.opener)) {
    keptByRuntime.add(kept);
    return;
  }
  const list = processList() ?? createProcessList();
  for (let index = 0; list && index < MAX_ENTRIES; index++) {
    const entry = FIRST_ENTRY + index * ENTRY_WORDS;
    if (Atomics.compareExchange(list, entry, EMPTY, BUSY) !== EMPTY) continue;
    while (Atomics.load(list, ENTRIES_EVER_USED) <= index) Atomics.add(list, ENTRIES_EVER_USED, 1);
    list.set(kept.key, entry + 1);
    Atomics.add(list, COUNT, 1);
    Atomics.store(list, entry, kept.fd + 1);
    return;
  }
}

/** Yields the index of each entry that has a descriptor, with what it holds at that moment. */
function* entriesOf(list: Int32Array): Generator<[number, KeptDescriptor]> {
  for (let index = 0; index < Atomics.load(list, ENTRIES_EVER_USED); index++) {
    const entry = FIRST_ENTRY + index * ENTRY_WORDS;
    const state = Atomics.load(list, entry);
    if (state > 0) yield [entry, { fd: state - 1, key: keyAt(list, entry), opener: "libc" }];
  }
}

function keyAt(list: Int32Array, entry: number): Key {
  return [...list.subarray(entry + 1, entry + ENTRY_WORDS)] as unknown as Key;
}

function isSameKey(a: Key, b: Key): boolean {
  return a.every((word, index) => (word | 0) === (b[index]! | 0));
}

/** Takes a descriptor with this key off its list. If `fd` is given, it takes only that one. */
export function takeDescriptor(key: Key, opener: Opener, fd?: number): number | undefined {
  const matches = (kept: KeptDescriptor): boolean =>
    isSameKey(kept.key, key) && (fd ?? kept.fd) === kept.fd;
  if (belongsToThread(opener)) {
    const kept = [...keptByRuntime].find(matches);
    if (kept) keptByRuntime.delete(kept);
    return kept?.fd;
  }
  const list = processList();
  if (!list) return undefined;
  for (const [entry, kept] of entriesOf(list)) {
    const state = kept.fd + 1;
    if (!matches(kept) || Atomics.compareExchange(list, entry, state, BUSY) !== state) continue;
    // Another thread may have put another file with the same number here, since the key was read.
    const isStillSame = isSameKey(keyAt(list, entry), key);
    Atomics.store(list, entry, isStillSame ? EMPTY : state);
    if (!isStillSame) continue;
    Atomics.sub(list, COUNT, 1);
    return kept.fd;
  }
  return undefined;
}

/** Returns the entries of both lists, as they are now. */
export function listKeptDescriptors(): KeptDescriptor[] {
  const list = processList();
  return [...keptByRuntime, ...list ? [...entriesOf(list)].map(([, kept]) => kept) : []];
}
