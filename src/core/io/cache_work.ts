/** What a follower has to have done to a file's pages. Any of it may wait for the device. */

import { ignoreErrors } from "../../sys/errno.ts";
import { currentSize, type PagedFile } from "../file.ts";
import { drop } from "../pages/drop.ts";
import { startReading } from "../pages/look_ahead.ts";
import { cachedSpans } from "../pages/measure.ts";
import { alignDown, difference, intersect, MiB, type Span, WINDOW_BYTES } from "../span.ts";
import { dropBefore, type DropBehind, finishDropBehind } from "./drop_behind.ts";
import { takeWriteStep, takeWriteStepQuietly, type WriteStep } from "./write_behind.ts";

/** One piece of such work. It is plain data, and names no descriptor. */
export type CacheWork =
  /** Start reading a span. */
  | { readonly kind: "ask"; readonly span: Span }
  /** Drop some pages that are in no ledger. */
  | { readonly kind: "drop"; readonly spans: Span[] }
  /** Leave some windows that a reader has passed. */
  | { readonly kind: "leave"; readonly state: DropBehind }
  /** Leave all the windows of a reader that has stopped. */
  | {
    readonly kind: "finish";
    readonly state: DropBehind;
    readonly position: number;
    readonly askedEnd: number;
  }
  | { readonly kind: "write"; readonly step: WriteStep };

function doOne(file: PagedFile, work: CacheWork, isUsers: boolean): void {
  switch (work.kind) {
    case "ask":
      return startReading(file, work.span);
    case "drop":
      return work.spans.forEach((span) => drop(file, span));
    case "leave":
      return dropBefore({ ...work.state, file }, Number.MAX_SAFE_INTEGER);
    case "finish":
      return finishDropBehind({ ...work.state, file }, work.position, work.askedEnd);
    case "write":
      return isUsers ? takeWriteStepQuietly(file, work.step) : takeWriteStep(file, work.step);
  }
}

/** Does some work, and never fails. `isUsers` says that the descriptor is the user's own open file. */
export function doCacheWork(file: PagedFile, list: CacheWork[], isUsers: boolean): void {
  for (const work of list) ignoreErrors(() => doOne(file, work, isUsers));
}

/** A call that moves a whole file may still need the pages that are this near to its newest. */
const CHASE_DISTANCE_BYTES = 16 * MiB;

/**
 * Drops behind a call whose position cannot be seen, but shows in the pages that it has brought in.
 * All before the offset `from` has been dealt with. Returns the next such offset.
 */
export function chaseCall(file: PagedFile, hot: Span[], from: number, isWrite: boolean): number {
  file.size = currentSize(file);
  const added = difference(cachedSpans(file, { start: from, end: file.size }) ?? [], hot);
  const newest = added.at(-1)?.end ?? 0;
  const end = alignDown(Math.max(0, newest - CHASE_DISTANCE_BYTES), WINDOW_BYTES);
  if (end <= from) return from;
  const wait = { start: from, end };
  const spans = intersect(added, wait);
  if (isWrite) takeWriteStep(file, { start: { start: end, end: newest }, wait, spans });
  else for (const span of spans) drop(file, span);
  return end;
}
