/**
 * The descriptors that are not in use, and that stay open because the process has their file locked.
 * Any thread may keep one and any may take it again, so the list is in shared memory.
 */
import { withMutex } from "../process/mutex.ts";

/** The most descriptors that Linux lets a process have, unless `fs.nr_open` is raised. */
const MAX_ENTRIES = 2 ** 20;

// The list is 32-bit words: a header, and then the entries.
const MUTEX = 0;
const COUNT = 1;
const FIRST_ENTRY = 2;
/** An entry is a descriptor, and then its key. */
const ENTRY_WORDS = 6;

/** What a descriptor is good for: the device, the inode in halves, the mount and the open flags. */
export type Key = readonly [number, number, number, number, number];

/** One entry of the list. */
export interface KeptDescriptor {
  readonly fd: number;
  readonly key: Key;
}

let list: Int32Array<SharedArrayBuffer> | undefined;

function words(given?: SharedArrayBuffer): Int32Array<SharedArrayBuffer> {
  const bytes = 4 * (FIRST_ENTRY + MAX_ENTRIES * ENTRY_WORDS);
  list ??= new Int32Array(given ?? new SharedArrayBuffer(bytes));
  return list;
}

/** Returns the list's memory. A worker passes in its parent's. Only the part in use is touched. */
export function keptDescriptorsMemory(given?: SharedArrayBuffer): SharedArrayBuffer {
  return words(given).buffer;
}

/** Whether the list has any entry. */
export function hasKeptDescriptors(): boolean {
  return list !== undefined && Atomics.load(list, COUNT) > 0;
}

function endOfEntries(list: Int32Array): number {
  return FIRST_ENTRY + list[COUNT]! * ENTRY_WORDS;
}

/** Adds a descriptor. If the list is full, the descriptor just stays open. */
export function keepDescriptor({ fd, key }: KeptDescriptor): void {
  const list = words();
  withMutex(list, MUTEX, () => {
    if (list[COUNT] === MAX_ENTRIES) return;
    list.set([fd, ...key], endOfEntries(list));
    list[COUNT]!++;
  });
}

/** Takes a descriptor with this key off the list. If `fd` is given, it takes only that one. */
export function takeDescriptor(key: Key, fd?: number): number | undefined {
  const list = words();
  return withMutex(list, MUTEX, () => {
    const end = endOfEntries(list);
    for (let entry = FIRST_ENTRY; entry < end; entry += ENTRY_WORDS) {
      const found = list[entry]!;
      if (fd !== undefined && found !== fd) continue;
      if (key.some((word, index) => list[entry + 1 + index] !== (word | 0))) continue;
      list.copyWithin(entry, end - ENTRY_WORDS, end);
      list[COUNT]!--;
      return found;
    }
    return undefined;
  });
}

/** Returns the entries as they are now. */
export function listKeptDescriptors(): KeptDescriptor[] {
  if (!hasKeptDescriptors()) return [];
  const list = words();
  const copy = withMutex(list, MUTEX, () => list.slice(FIRST_ENTRY, endOfEntries(list)));
  const entries: KeptDescriptor[] = [];
  for (let entry = 0; entry < copy.length; entry += ENTRY_WORDS) {
    const [fd, ...key] = copy.subarray(entry, entry + ENTRY_WORDS);
    entries.push({ fd: fd!, key: key as unknown as Key });
  }
  return entries;
}
