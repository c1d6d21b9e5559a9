/** What a follower has to have done to a file's pages. Any of it may wait for the device. */

import { ignoreErrors } from "../../sys/errno.ts";
import type { PagedFile } from "../file.ts";
import { startReading } from "../pages/look_ahead.ts";
import type { Span } from "../span.ts";
import { dropBefore, type DropBehind, finishDropBehind } from "./drop_behind.ts";
import { dropOnceLoaded } from "./in_flight.ts";
import { takeWriteStepQuietly, type WriteStep } from "./write_behind.ts";

/** One piece of such work. It is plain data, and names no descriptor. */
export type CacheWork =
  /** Start reading a span. */
  | { readonly kind: "ask"; readonly span: Span }
  /** Drop some clean pages that are in no ledger. */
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
  /** Drop pages that have been written, once they are clean. */
  | { readonly kind: "write"; readonly step: WriteStep };

function doOne(file: PagedFile, work: CacheWork): void {
  if (file.mustNotWait && (work.kind === "ask" || work.kind === "write")) return;
  switch (work.kind) {
    case "ask":
      return startReading(file, work.span);
    case "drop":
      return dropOnceLoaded(file, work.spans);
    case "leave":
      return dropBefore({ ...work.state, file }, Number.MAX_SAFE_INTEGER);
    case "finish":
      return finishDropBehind({ ...work.state, file }, work.position, work.askedEnd);
    case "write":
      return takeWriteStepQuietly(file, work.step);
  }
}

/** Does some work, and never fails. */
export function doCacheWork(file: PagedFile, list: CacheWork[]): void {
  for (const work of list) ignoreErrors(() => doOne(file, work));
}

/**
 * Lets the sender of some work take it back, or wait for it, without a turn of the event loop. The shared
 * word is `number` while the work waits, `-number` while it is being done, and 0 afterwards.
 */
export interface Ticket {
  readonly word: SharedArrayBuffer;
  readonly number: number;
}

/** The sender waits this long at most, in case the worker has died. */
const MAX_WAIT_MS = 60_000;

/** On the sender: returns the ticket for work that is about to be sent. Each has a new, positive number. */
export function issueTicket(word: SharedArrayBuffer, number: number): Ticket {
  Atomics.store(new Int32Array(word), 0, number);
  return { word, number };
}

/** On the worker: does some work as `doCacheWork` does, unless it has been taken back. */
export function doSentCacheWork(
  { word, number }: Ticket,
  file: PagedFile,
  list: CacheWork[],
): void {
  const state = new Int32Array(word);
  if (Atomics.compareExchange(state, 0, number, -number) !== number) return;
  doCacheWork(file, list);
  Atomics.store(state, 0, 0);
  Atomics.notify(state, 0);
}

/** On the sender: returns true if the work has been taken back, and false once the worker has done it. */
export function takeBack({ word, number }: Ticket): boolean {
  const state = new Int32Array(word);
  if (Atomics.compareExchange(state, 0, number, 0) === number) return true;
  Atomics.wait(state, 0, -number, MAX_WAIT_MS);
  return false;
}
