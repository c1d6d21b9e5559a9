/** Gets pages into the cache, and waits for them. The kernel skips those that are there already. */
import { ADVICE, fadvise } from "../../sys/cache/fadvise.ts";
import { sendToNullDevice } from "../../sys/cache/null_device.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { populate } from "../../sys/cache/populate.ts";
import { check } from "../../sys/errno.ts";
import { read } from "../../sys/files/io.ts";
import type { PagedFile } from "../file.ts";
import { scratchBuffer } from "../scratch.ts";
import { alignOutward, bytesIn, type Span, WINDOW_BYTES } from "../span.ts";
import { createLookAhead, type LookAhead, readWithLookAhead, startReading } from "./look_ahead.ts";

/** Whether some spans are one run up to the end of the file, which readahead cannot overshoot. */
export function isTailOfFile(file: PagedFile, spans: readonly Span[]): boolean {
  return spans.length === 1 && spans[0]!.end === file.size;
}

/**
 * Returns the state for loading `wanted` with the kernel's readahead, or undefined if it has to be
 * loaded exactly. Readahead is cheaper for a long run, but reads past its end.
 */
export function lookAheadFor(file: PagedFile, wanted: readonly Span[]): LookAhead | undefined {
  const suitsReadahead = isTailOfFile(file, wanted) && bytesIn(wanted) > WINDOW_BYTES;
  return suitsReadahead ? createLookAhead() : undefined;
}

/** Loads by plain reads, which tell an error from the end of the file. False at the end. */
export function loadByReading({ fd }: PagedFile, { start, end }: Span): boolean {
  while (start < end) {
    const size = check(read(fd, scratchBuffer().subarray(0, end - start), start), "pread");
    if (size === 0) return false;
    start += size;
  }
  return true;
}

function loadByMapping(file: PagedFile, span: Span, access: "sequential" | "random"): boolean {
  const { start, end } = alignOutward(span, pageSize());
  return populate(file.fd, start, end - start, access) || loadByReading(file, span);
}

function loadWithReadahead(file: PagedFile, span: Span): boolean {
  // sendfile is the faster, but a borrowed descriptor may have O_DIRECT or "random", which only a
  // mapping ignores. Huge pages would be faster still, but could be evicted only in steps of 2 MiB.
  const isOwn = file.path !== undefined;
  if (isOwn && sendToNullDevice(file.fd, span.start, span.end - span.start)) return true;
  return loadByMapping(file, span, "sequential");
}

function loadSequentially(file: PagedFile, { start, end }: Span, lookAhead: LookAhead): boolean {
  // This doubles the readahead. A borrowed descriptor's advice is its owner's, and is left alone.
  if (file.path !== undefined) fadvise(file.fd, 0, 0, ADVICE.sequential);
  while (start < end) {
    const isLoaded = readWithLookAhead(lookAhead, file, { start, end }, file.size, (span) => {
      start = span.end;
      return loadWithReadahead(file, span);
    });
    if (!isLoaded) return false;
  }
  return true;
}

/** Loads some spans, and nothing else unless `lookAhead` is given. False if the file ends first. */
export function load(file: PagedFile, spans: Span[], lookAhead: LookAhead | undefined): boolean {
  // Mapping a hole in a memory-backed file would allocate it.
  if (file.storage === "memory") return spans.every((span) => loadByReading(file, span));
  if (lookAhead) return spans.every((span) => loadSequentially(file, span, lookAhead));
  for (const span of spans) startReading(file, span);
  return spans.every((span) => loadByMapping(file, span, "random"));
}
