/**
 * What the watcher, the followers and the loading functions of one thread tell each other. A file has one
 * record, which is found by its identity and never by its name.
 */

import { setNewest } from "../async/set_newest.ts";
import type { PathOrFd } from "../core/file.ts";
import type { Span } from "../core/span.ts";
import { lastingKeyOf, type Stat, tryStatCached, tryStatFd } from "../sys/files/stat.ts";
import { fetchedBytes } from "../sys/process/usage.ts";

const MAX_RECORDS = 4096;

/** How often pages have been loaded on purpose. */
interface Loads {
  begun: number;
  ended: number;
}

/** The record of one file. */
export interface FileRecord {
  readonly key: string;
  readonly loads: Loads;
  /** How many calls followers have seen. While that grows, they decide and the watcher does not. */
  followedCalls: number;
  /** Set once the file has been seen locked, or open for both reading and writing. */
  isDatabase: boolean;
  /** Set while the watcher has the file as output. It has seen what was hot, so followers leave the writes to it. */
  isWatchedOutput: boolean;
  /** How many times in a row the watcher has watched the file being read, and has seen no scan. */
  quietWatches: number;
  /** What the program has appended, from the first byte that has not been dealt with. */
  appended?: Span;
}

const records = /* @__PURE__ */ new Map<string, FileRecord>();
/** The loads of all files, and those of which it is not known what files they are about. */
const allLoads: Loads = { begun: 0, ended: 0 };
const unknownLoads: Loads = { begun: 0, ended: 0 };
let explainedBytes = 0;

/** Returns the record of a file. */
export function recordOf(stat: Stat): FileRecord {
  const key = lastingKeyOf(stat);
  const record = records.get(key) ??
    {
      key,
      loads: { begun: 0, ended: 0 },
      followedCalls: 0,
      isDatabase: false,
      isWatchedOutput: false,
      quietWatches: 0,
    };
  setNewest(records, key, record, MAX_RECORDS);
  return record;
}

/** Says that a file is being loaded on purpose, or else that any may be. Returns the function to call at the end. */
export function beginLoad(file?: PathOrFd): () => void {
  const mayMatter = file !== undefined && records.size > 0;
  const stat = mayMatter && (typeof file === "number" ? tryStatFd(file) : tryStatCached(file));
  const counts = [allLoads, typeof stat === "object" ? recordOf(stat).loads : unknownLoads];
  for (const loads of counts) loads.begun++;
  return () => {
    for (const loads of counts) loads.ended++;
  };
}

/** Returns a function that tells whether a file has been loaded on purpose at any time since now. */
export function watchForLoads({ loads }: FileRecord): () => boolean {
  const endedBefore = loads.ended + unknownLoads.ended;
  return () => loads.begun + unknownLoads.begun > endedBefore;
}

/** Says that the reading of some bytes from the disk is explained, so that no watched file can claim them. */
export function accountFor(bytes: number): void {
  explainedBytes += bytes;
}

/** A reading of what the process has fetched from its disks. */
export interface Fetched {
  readonly bytes: number;
  /** The part that no follower, and none of our own readers, accounts for. */
  readonly unexplainedBytes: number;
  readonly loadsBegun: number;
  readonly loadsEnded: number;
}

/** Takes such a reading. */
export function readFetched(): Fetched {
  const bytes = fetchedBytes();
  const unexplainedBytes = bytes - explainedBytes;
  return { bytes, unexplainedBytes, loadsBegun: allLoads.begun, loadsEnded: allLoads.ended };
}
