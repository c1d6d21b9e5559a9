/** Gets pages into the cache, by the fastest way that suits the file and the range. */
import { check } from "../sys/errno.ts";
import { ADVICE, tryFadvise } from "../sys/fadvise.ts";
import { pread } from "../sys/io.ts";
import { send, withNullDevice } from "../sys/null_device.ts";
import { pageSize, populate } from "../sys/pages.ts";
import { all, type Task } from "../sys/task.ts";
import type { PagedFile } from "./measure.ts";
import { MiB, outward, type Span, windows } from "./span.ts";

const WINDOW = 8 * MiB;

/** WILLNEED is cut short at the device's limit, which is rarely less than this. */
const WILLNEED_STEP = 128 * 1024;

/** Where the bytes of plain reads go. Nobody looks, so all threads share it. */
let discard: Uint8Array | undefined;

/** Plain reads tell an error from the end of the file, and work where mapping does not. */
function* readThrough(fd: number, { start, end }: Span): Task<boolean> {
  discard ??= new Uint8Array(new SharedArrayBuffer(MiB));
  while (start < end) {
    const size = check(yield* pread(fd, discard, Math.min(MiB, end - start), start), "pread");
    if (size === 0) return false;
    start += size;
  }
  return true;
}

/** The kernel skips what is there. False at the end of the file. */
function* loadWindow({ fd, storage }: PagedFile, window: Span, readsAhead: boolean): Task<boolean> {
  // Mapping a hole in a memory-backed file would allocate it.
  if (storage === "memory") return yield* readThrough(fd, window);
  const pages = outward(window, pageSize());
  if (!readsAhead) {
    const steps = [...windows(pages, WILLNEED_STEP)];
    yield* all(steps.map(({ start, end }) => tryFadvise(fd, start, end - start, ADVICE.willneed)));
  }
  const access = readsAhead ? "sequential" : "random";
  return (yield* populate(fd, pages.start, pages.end - pages.start, access)) ||
    (yield* readThrough(fd, window));
}

/** Waits for each window of a span in turn, and reports its end. Stops if the file ends first. */
export function* load(
  file: PagedFile,
  span: Span,
  isOwnOpen: boolean,
  report: (position: number) => void,
): Task<void> {
  // Readahead is faster, as it uses large folios. But it overshoots, unless the file ends first.
  const readsAhead = span.end === file.size && span.end - span.start > WINDOW;
  function* loadAll(sink: number | undefined): Task<void> {
    for (const window of windows(span, WINDOW)) {
      const { start, end } = window;
      const isSent = sink !== undefined && (yield* send(sink, file.fd, start, end - start));
      if (!isSent && !(yield* loadWindow(file, window, readsAhead))) return;
      report(end);
    }
  }
  // Sending is a little faster than mapping, but would obey a caller's O_DIRECT or "random".
  yield* readsAhead && isOwnOpen ? withNullDevice(loadAll) : loadAll(undefined);
}
