/**
 * Keeps one reader's place in the ledger: notes what is cold ahead of it, and drops that behind.
 * Whatever fails in here costs only the advice.
 */
import { attempt } from "../../sys/errno.ts";
import { ADVICE, fadvise } from "../../sys/fadvise.ts";
import { read, withFlag } from "../../sys/io.ts";
import { pageSize, populate } from "../../sys/pages.ts";
import type { Identity } from "../../sys/stat.ts";
import { drop } from "../pages/drop.ts";
import { type PagedFile, sizeNow } from "../file.ts";
import { approach, join, leave, markCold } from "./ledger.ts";
import { cachedSpans, count, presentSpans, takesCachestat } from "../pages/measure.ts";
import {
  alignDown,
  alignUp,
  bytesIn,
  MiB,
  outward,
  type Span,
  subtract,
  WINDOW,
  windows,
} from "../span.ts";

/** A read of up to this much is short. Without readahead, a longer one would be slower. */
const SHORT = MiB;
/** Readahead of up to 8 MiB stays within this much of the reader. */
export const NEAR: number = 32 * MiB;
/** Some devices go much further once a reader has been going for a while, so its notes do too. */
const FAR = 128 * MiB;
/** A file system may read whole blocks or compressed extents of up to this size. */
const GRAIN = 128 * 1024;
/** Waiting for readahead makes at most this many probes, whatever others do to the file. */
const MOST_PROBES = 64;

/** One reader's place. */
export interface Sweeper extends Identity {
  readonly file: PagedFile;
  readonly start: number;
  /** If the kernel will not say what is cached, it may still keep it. Else all that is read goes. */
  method: "note" | "dontcache" | "drop all";
  /** Set if its reads cannot start readahead. */
  isExact: boolean;
  /** The entries that it holds, for the windows from number `first` on. It is near some of them. */
  readonly entries: number[];
  first: number;
  near: number;
  /** Pages have been noted up to here. */
  noted: number;
}

function stopReadahead(file: PagedFile): boolean {
  return file.path !== undefined && fadvise(file.fd, 0, 0, ADVICE.random) === 0;
}

/** For a reader of `span`, which may run past the end of the file. */
export function createSweeper(file: PagedFile, identity: Identity, span: Span): Sweeper {
  const { start, end } = span;
  // A cached page may carry a mark that starts readahead whatever the advice.
  const isExact = end - start <= SHORT && end < file.size && stopReadahead(file) &&
    attempt(() => count(file, span).cached) === 0;
  const { device, inodeHigh, inodeLow } = identity;
  const first = Math.floor(start / WINDOW);
  const noted = alignDown(start, GRAIN);
  return {
    device,
    inodeHigh,
    inodeLow,
    file,
    start,
    method: "note",
    isExact,
    entries: [],
    first,
    near: 0,
    noted,
  };
}

function mark({ entries, first }: Sweeper, cold: Span): void {
  for (const { start, end } of windows(outward(cold, pageSize()), WINDOW)) {
    const base = alignDown(start, WINDOW);
    markCold(entries[base / WINDOW - first] ?? 0, start - base, end - base);
  }
}

/** Gets ready for a read that ends at `end`. */
function prepare(sweeper: Sweeper, end: number): void {
  const { file, entries, first, isExact } = sweeper;
  if (end > file.size && entries.length > 0) file.size = attempt(() => sizeNow(file)) ?? file.size;
  const lead = Math.min(Math.max(NEAR, 8 * (end - sweeper.start)), FAR);
  const limit = Math.min(isExact ? alignUp(end, GRAIN) : alignUp(end + lead, WINDOW), file.size);
  while ((first + entries.length) * WINDOW < limit) {
    entries.push(join(sweeper, first + entries.length));
  }
  while (sweeper.near < entries.length && (first + sweeper.near) * WINDOW < end + NEAR) {
    approach(entries[sweeper.near++]!);
  }
  if (sweeper.method !== "note" || limit <= sweeper.noted) return;
  const span = { start: sweeper.noted, end: limit };
  const cached = attempt(() => cachedSpans(file, span));
  sweeper.noted = limit;
  if (cached) return subtract(span, cached).forEach((cold) => mark(sweeper, cold));
  sweeper.method = "dontcache";
  // Readahead could not be found again if the stream stopped early, so it is better not begun.
  sweeper.isExact = stopReadahead(file);
}

/** Reads at an offset. Gives the count or the negated errno. */
export function sweptRead(sweeper: Sweeper, into: Uint8Array, offset: number): number {
  const { fd } = sweeper.file;
  prepare(sweeper, offset + into.length);
  if (sweeper.method === "dontcache") {
    const result = withFlag("preadv2", "dontcache", fd, into, offset);
    if (result >= 0) return result;
    sweeper.method = "drop all"; // If the error is a real one, the plain read will meet it too.
  }
  const size = read(fd, into, offset);
  if (sweeper.method === "drop all") mark(sweeper, { start: offset, end: offset + size });
  return size;
}

/** Two passes at most: pages that are still being read cannot be dropped until they are in. */
function dropCold(file: PagedFile, cold: Span[]): void {
  const canCount = takesCachestat(file);
  if (canCount && cold.length > 4) {
    // One count can spare two calls for each of hundreds of gaps between hot pages.
    const all = { start: cold[0]!.start, end: cold.at(-1)!.end };
    if (count(file, all).cached === (all.end - all.start - bytesIn(cold)) / pageSize()) return;
  }
  for (const span of cold) {
    drop(file, span);
    const left = canCount ? presentSpans(file, span) : [];
    if (left.length === 0) continue;
    for (const { start, end } of left) populate(file.fd, start, end - start, "random");
    drop(file, span);
  }
}

/** Leaves the windows before `edge`. Without `touches`, as for a file that is gone, none is dropped. */
export function sweep(sweeper: Sweeper, edge: number, touches = true): void {
  const { file, entries } = sweeper;
  for (; entries.length > 0 && (sweeper.first + 1) * WINDOW <= edge; sweeper.first++) {
    const base = sweeper.first * WINDOW;
    leave(entries.shift()!, sweeper.near > 0, (runs) => {
      const cold = runs.map(([start, end]) => ({ start: base + start, end: base + end }));
      if (touches) attempt(() => dropCold(file, cold));
    });
    sweeper.near = Math.max(0, sweeper.near - 1);
  }
  if (entries.length > 0) return;
  sweeper.first = Math.floor(edge / WINDOW);
  sweeper.noted = Math.max(sweeper.noted, alignDown(edge, GRAIN));
}

/**
 * Waits for readahead where only cachestat would show it. Waiting for the first missing page brings
 * a whole request if one was under way, and only that page if not.
 */
function settle({ file, noted }: Sweeper, position: number): void {
  const page = pageSize();
  const ahead = { start: alignDown(position, page), end: Math.min(noted, position + NEAR) };
  for (
    let probes = 0, lonely = 0, before = Infinity;
    probes < MOST_PROBES && lonely < 3;
    probes++
  ) {
    const missing = subtract(ahead, cachedSpans(file, ahead) ?? []);
    if (missing.length === 0) return;
    lonely = before - bytesIn(missing) > page ? 0 : lonely + 1;
    before = bytesIn(missing);
    populate(file.fd, missing[0]!.start, page, "random");
  }
}

/** Leaves every window, for a reader that got as far as `position`. */
export function finishSweep(sweeper: Sweeper, position: number): void {
  const { file, method, isExact } = sweeper;
  if (method === "note" && !isExact && position < file.size && !takesCachestat(file)) {
    attempt(() => settle(sweeper, position));
  }
  sweep(sweeper, Number.MAX_SAFE_INTEGER);
}
