/**
 * Follows a call that reads or writes all of a file, such as `readFile` or `copyFile`. The runtime makes
 * its system calls out of our sight. So the file is opened a second time, and is dealt with at the end.
 * While an asynchronous call runs, a worker also drops behind the pages that it has brought in.
 */

import { Buffer } from "node:buffer";
import constants from "node:constants";
import { ignore, Stopper } from "../async/abort.ts";
import { watchKeptDescriptors } from "../async/kept_watch.ts";
import { sleep } from "../async/sleep.ts";
import type { PagedFile, PathOrFd } from "../core/file.ts";
import { cachedSpans } from "../core/pages/measure.ts";
import { alignDown, alignOutward, MiB, type Span, subtract } from "../core/span.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { HELD_PREFIX, isAppending, seek } from "../sys/files/open.ts";
import { STAT_FLAGS, statFd, tryStat } from "../sys/files/stat.ts";
import { knownStorageOf } from "../sys/files/storage.ts";
import { closeFile, openForReading } from "../sys/locks/user_file.ts";
import { afterWorkOnThisThread, runUnlessAborted } from "../workers/pool.ts";
import { CacheWorkQueue } from "./cache_work_queue.ts";
import { fileToFollow, Follower, type FollowOptions } from "./follower.ts";
import { isScan } from "./scan.ts";
import { finishWrites } from "./write_run.ts";

/** A smaller file fits in the bound whole, and so is not chased. */
const MIN_CHASED_BYTES = 32 * MiB;
const CHASE_INTERVAL_MS = 2;

/** Has to be called when the call has ended. Returns a promise if pages have yet to be dropped. */
export type EndOfCall = (hasSucceeded: boolean) => Promise<void> | undefined;

/** What a call writes. */
export interface WholeWrite {
  /** How much, or Infinity if that is not known. */
  readonly bytes: number;
  /** Where it begins: a descriptor is written at its position, unless it appends. */
  readonly from: "emptied" | "start" | "end";
  /** For an append: how much before it was appended by earlier calls, and has to go with it. */
  readonly earlier?: number;
}

/** Returns the size of some data that is to be written, or Infinity for an iterable. */
export function sizeOfData(data: unknown): number {
  if (typeof data === "string") return Buffer.byteLength(data);
  return ArrayBuffer.isView(data) ? data.byteLength : Infinity;
}

/** Returns where a flag of `open` makes a write begin. */
export function startOfFlag(flag: unknown): WholeWrite["from"] {
  const has = (letter: string, bit: number): boolean =>
    typeof flag === "number" ? (flag & bit) !== 0 : String(flag).includes(letter);
  if (has("w", constants.O_TRUNC)) return "emptied";
  return has("a", constants.O_APPEND) ? "end" : "start";
}

/** Opens a regular file for ourselves, unless it is of no concern. The caller has to close it. */
function openOwn(target: PathOrFd, options: FollowOptions): PagedFile | undefined {
  const path = typeof target === "number" ? `${HELD_PREFIX}${target}` : target;
  const stat = tryStat(path, STAT_FLAGS.dontSync);
  if (typeof stat === "number" || stat.kind !== "file" || knownStorageOf(stat) === "fuse") {
    return undefined;
  }
  const fd = ignoreErrors(() => openForReading(path));
  if (fd === undefined) return undefined;
  const file = ignoreErrors(() => fileToFollow(fd, statFd(fd, true), options));
  if (!file) closeOurs(fd);
  return file;
}

function closeOurs(fd: number): void {
  closeFile(fd);
  watchKeptDescriptors();
}

/** Drops behind a call until the result is called. `fileNow` gives the file, once there is one. */
function chase(
  fileNow: () => PagedFile | undefined,
  hot: Span[],
  start: number,
  isWrite: boolean,
): () => Promise<void> {
  const stopper = new Stopper();
  async function loop(): Promise<void> {
    let from = alignDown(start, pageSize());
    while (true) {
      await sleep(CHASE_INTERVAL_MS, stopper);
      const file = fileNow();
      if (file) from = await runUnlessAborted(stopper, "chaseCall", file, hot, from, isWrite);
    }
  }
  const chasing = loop().catch(ignore);
  return () => {
    stopper.abort(null);
    return chasing;
  };
}

/** Runs the last step of a call once its chase has stopped, and closes our descriptor after that. */
function endAfter(
  stopChase: (() => Promise<void>) | undefined,
  finish: () => Promise<void> | undefined,
  fileNow: () => PagedFile | undefined,
): Promise<void> | undefined {
  function close(): void {
    const file = fileNow();
    if (file) closeOurs(file.fd);
  }
  const finishing = stopChase ? stopChase().then(finish) : ignoreErrors(finish);
  if (finishing) return finishing.catch(ignore).then(close);
  close();
  return undefined;
}

function cachedFrom(file: PagedFile, start: number): Span[] | null {
  return cachedSpans(file, { start, end: file.size });
}

/** Has to come before a call that reads a path, or a descriptor from its position. */
export function followWholeRead(
  target: PathOrFd,
  options: FollowOptions,
  blocks: boolean,
): EndOfCall | undefined {
  const file = openOwn(target, options);
  if (!file) return undefined;
  const start = typeof target === "number" ? Math.max(0, seek(target, 0, "current")) : 0;
  const size = file.size - start;
  const follower = new Follower(file.fd, options);
  const call = follower.begin("read", start, size, blocks);
  const isChased = call?.run.isScan && !blocks && size >= MIN_CHASED_BYTES;
  const hot = isChased ? ignoreErrors(() => cachedFrom(file, start)) : undefined;
  const stopChase = hot ? chase(() => file, hot, start, false) : undefined;
  function finish(): Promise<void> | undefined {
    if (call) follower.end(call, size, blocks);
    return follower.finish(blocks);
  }
  return () => endAfter(stopChase, finish, () => file);
}

/** Has to come before a call that writes a path or a descriptor. */
export function followWholeWrite(
  target: PathOrFd,
  { bytes, from, earlier = 0 }: WholeWrite,
  options: FollowOptions,
  blocks: boolean,
): EndOfCall {
  const { policy } = options;
  const isPath = typeof target === "string";
  let file = openOwn(target, options);
  const oldSize = file?.size ?? 0;
  const appends = isPath ? from === "end" : isAppending(target);
  const position = isPath ? 0 : Math.max(0, seek(target, 0, "current"));
  const start = appends ? oldSize : position;
  const hot = (file && ignoreErrors(() => cachedFrom(file!, start))) ?? [];
  function fileNow(): PagedFile | undefined {
    // A descriptor's number is not used again, as it may be another file's by then.
    if (isPath) file ??= openOwn(target, options);
    return file;
  }
  function fileToChase(): PagedFile | undefined {
    const size = fileNow() && ignoreErrors(() => statFd(file!.fd, true).size);
    return size && isScan(policy, { start, end: size }, size) ? file : undefined;
  }
  const isChased = !blocks && bytes >= MIN_CHASED_BYTES;
  const stopChase = isChased ? chase(fileToChase, hot, start, true) : undefined;

  function finish(hasSucceeded: boolean): Promise<void> | undefined {
    if (!fileNow()) return undefined;
    const { size } = statFd(file!.fd, true);
    const written = { start: Math.max(0, start - earlier), end: Math.min(size, start + bytes) };
    if (written.end <= start || !isScan(policy, written, size)) return undefined;
    const wait = alignOutward(written, pageSize());
    // The old pages have gone with the old contents, unless the call failed before it got that far.
    const spans = subtract(wait, isPath && from === "emptied" && hasSucceeded ? [] : hot);
    const queue = new CacheWorkQueue(file!);
    finishWrites({ file: file!, policy, queue }, { wait, spans }, written.end - written.start);
    queue.run(blocks);
    afterWorkOnThisThread(blocks);
    return queue.drained;
  }
  return (hasSucceeded) => endAfter(stopChase, () => finish(hasSucceeded), () => file);
}

/** Makes a call that blocks, and ends what follows it. */
export function callSync<T>(ends: (EndOfCall | undefined)[], call: () => T): T {
  let hasSucceeded = false;
  try {
    const result = call();
    hasSucceeded = true;
    return result;
  } finally {
    for (const end of ends) end?.(hasSucceeded);
  }
}

/** Does the same for a call that gives a promise. */
export async function callAsync<T>(
  ends: (EndOfCall | undefined)[],
  call: () => T,
): Promise<Awaited<T>> {
  let hasSucceeded = false;
  try {
    const result = await call();
    hasSucceeded = true;
    return result;
  } finally {
    await Promise.all(ends.map((end) => end?.(hasSucceeded)));
  }
}
