/** Drops the pages of a watched file that are to go. */

import { dropOnceLoaded } from "../../core/io/in_flight.ts";
import type { PagedFile } from "../../core/file.ts";
import { cachedSpans, countPages } from "../../core/pages/measure.ts";
import { alignDown, intersect, type Span, subtract, WINDOW_BYTES } from "../../core/span.ts";
import { OwnFile } from "../../sys/locks/own_file.ts";
import { CacheWorkQueue } from "../cache_work_queue.ts";
import type { FileAccess } from "./file_access.ts";

/** A worker waits for the write-back of this much at a time, as a `close` may have to wait for the worker. */
const OUTPUT_BYTES_PER_JOB = 2 * WINDOW_BYTES;

/** Returns the aligned part of a file, of some size, in which some spans begin. */
export function firstPartOf([first]: Span[], size: number): Span {
  const start = alignDown(first!.start, size);
  return { start, end: start + size };
}

/**
 * Drops some pages that have been read, and returns those that are seen gone. They are clean, so this is
 * done on the program's thread. A worker's answer could come after the program has read them again.
 */
export function dropInput(
  access: FileAccess,
  file: PagedFile,
  spans: Span[],
  blocks: boolean,
): Span[] {
  return spans.flatMap((span) => {
    // Somebody has written to them, and a drop would wait for the device to take them.
    if (countPages(file, span).dirty || !access.isStillOpen(file)) return [];
    dropOnceLoaded({ ...file, mustNotWait: !blocks }, [span]);
    const gone = subtract(span, cachedSpans(file, span) ?? [span]);
    return access.isStillOpen(file) ? gone : [];
  });
}

/** Some output that is being dropped. Our descriptor is closed when that has been done. */
export interface OutputJob {
  readonly spans: Span[];
  readonly queue: CacheWorkQueue;
  /** It is undefined if no worker was needed. Unlike the queue's promise, it is still there when it has resolved. */
  readonly done: Promise<void> | undefined;
}

/**
 * Starts to drop the first of some output, or all of it for a caller that `blocks`. It also starts the
 * write-back of what follows, up to an offset. Returns undefined if the file cannot be opened.
 */
export function dropOutput(
  access: FileAccess,
  going: Span[],
  writtenEnd: number,
  blocks: boolean,
): OutputJob | undefined {
  const path = access.locate(blocks);
  const own = path === undefined ? undefined : OwnFile.open(path, access.stat);
  if (!own) return undefined;
  const first = firstPartOf(going, OUTPUT_BYTES_PER_JOB);
  const wait = blocks ? { start: first.start, end: going.at(-1)!.end } : first;
  const spans = intersect(going, wait);
  const start = { start: wait.start, end: Math.min(writtenEnd, wait.end + OUTPUT_BYTES_PER_JOB) };
  const queue = new CacheWorkQueue(access.toPagedFile(own.fd), false, own);
  queue.add({
    kind: "write",
    step: { start: start.end > start.start ? start : undefined, wait, spans },
  });
  queue.run(blocks);
  queue.release(blocks, true);
  return { spans, queue, done: queue.drained };
}
