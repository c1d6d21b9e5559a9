/** Gets pages into the cache. The kernel skips those that are there. */
import { check } from "../../sys/errno.ts";
import { ADVICE, fadvise } from "../../sys/fadvise.ts";
import { read } from "../../sys/io.ts";
import { discard } from "../../sys/null_device.ts";
import { pageSize, populate } from "../../sys/pages.ts";
import type { PagedFile } from "../file.ts";
import { outward, type Span, windows } from "../span.ts";

/** WILLNEED is cut short at the device's limit, which is rarely less than this. */
export const WILLNEED_STEP: number = 128 * 1024;

let reused: Uint8Array | undefined;

/** This thread's memory for bytes that only pass through. It fits the processor's own cache. */
export function scratch(): Uint8Array {
  return reused ??= new Uint8Array(512 * 1024);
}

/** Starts reading a span, and nothing beyond it. */
export function request({ fd }: PagedFile, span: Span): void {
  for (const { start, end } of windows(span, WILLNEED_STEP)) {
    fadvise(fd, start, end - start, ADVICE.willneed);
  }
}

/** Plain reads tell an error from the end of the file, for which this gives false. */
export function readThrough({ fd }: PagedFile, { start, end }: Span): boolean {
  while (start < end) {
    const size = check(read(fd, scratch().subarray(0, end - start), start), "pread");
    if (size === 0) return false;
    start += size;
  }
  return true;
}

/**
 * Waits until some spans are cached. False if the file ends first. Readahead is faster, as it uses
 * large folios, but it overshoots.
 */
export function load(file: PagedFile, spans: Span[], readsAhead: boolean): boolean {
  // Mapping a hole in a memory-backed file would allocate it.
  if (file.storage === "memory") return spans.every((span) => readThrough(file, span));
  if (!readsAhead) { for (const span of spans) request(file, span); }
  return spans.every((span) => {
    // A mapping is slower, but does not obey a caller's O_DIRECT or "random". Asking for huge
    // pages would make it the fastest, but a range could then be evicted only in steps of 2 MiB.
    const isOurs = file.path !== undefined;
    if (readsAhead && isOurs && discard(file.fd, span.start, span.end - span.start)) return true;
    const { start, end } = outward(span, pageSize());
    return populate(file.fd, start, end - start, readsAhead ? "sequential" : "random") ||
      readThrough(file, span);
  });
}
