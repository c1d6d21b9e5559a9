import { type ByteRange, checkOptions, RANGE } from "../arguments.ts";
import { type FileRef, parseFile } from "../file_ref.ts";
import { ADVICE, fadviseTask } from "../sys/fadvise.ts";
import { pageSize } from "../sys/pages.ts";
import type { Task } from "../sys/task.ts";
import { withFile } from "../with_file.ts";
import type { CacheChange, Outcome, Reason } from "./change.ts";
import { count, type Counts, inspect, type PagedFile } from "./measure.ts";
import { alignDown, alignUp, clip, MiB, pagesIn, type Span, windows } from "./span.ts";
import { writeBack } from "./write_back.ts";

/** Options for {@linkcode evict}. */
export interface EvictOptions extends ByteRange {
  /** Whether to write dirty pages back, and wait, when they would otherwise stay. Default: true. */
  flush?: boolean;
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** Works in steps, so that an abort is noticed. They grow with the span: it may be a huge hole. */
function* inSteps(
  span: Span,
  signal: AbortSignal | undefined,
  step: (part: Span) => Task<void>,
): Task<void> {
  for (const part of windows(span, alignUp((span.end - span.start) / 4096 + 1, 512 * MiB))) {
    signal?.throwIfAborted();
    yield* step(part);
  }
}

function isUnclean({ dirty, writeback }: Counts): boolean {
  return Boolean(dirty || writeback);
}

/** Whether the pages on both sides of an edge are cached, as they are if a folio lies across it. */
function* isStraddled(file: PagedFile, edge: number): Task<boolean> {
  if (edge === 0 || edge >= file.size) return false;
  const around = { start: edge - 1, end: edge + 1 };
  return (yield* count(file, around)).cached === pagesIn(around, pageSize());
}

/** Whether all that remains could belong to pages or folios that reach outside the span. */
function* isOnlyEdges(file: PagedFile, { start, end }: Span): Task<boolean> {
  // A folio is at most what one page of 8-byte table entries maps: 2 MiB with 4 KiB pages.
  const folio = pageSize() * pageSize() / 8;
  if (yield* isStraddled(file, start)) start = alignUp(start, folio);
  if (yield* isStraddled(file, end)) end = alignDown(end, folio);
  return (yield* count(file, { start, end })).cached === 0;
}

/** @internal Evicts a range of an open file. */
export function* evictFile(file: PagedFile, options: EvictOptions): Task<Outcome> {
  const { flush = true, signal } = options;
  const span = clip(options, file.size);
  // The kernel keeps a partial page, and the file's last is partial unless the range covers it.
  const drop = ({ start, end }: Span): Task<void> => {
    const length = (end === file.size ? alignUp(end, pageSize()) : end) - start;
    return fadviseTask(file.fd, start, length, ADVICE.dontneed);
  };
  const before = yield* count(file, span);
  yield* inSteps(span, signal, drop);
  let after = yield* count(file, span);

  // DONTNEED starts writeback, so a page that it had to skip may be clean by now.
  const wasUnclean = isUnclean(before) || isUnclean(after);
  const mayBeUnclean = wasUnclean || after.dirty === null;
  if (flush && mayBeUnclean && after.cached !== 0 && file.storage !== "memory") {
    yield* inSteps(span, signal, function* (part) {
      yield* writeBack(file, part);
      yield* drop(part);
    });
    after = yield* count(file, span);
  }

  function* reason(): Task<Reason> {
    if (file.storage === "memory") return "memory-backed";
    if (flush ? isUnclean(after) : wasUnclean) return "dirty";
    if (yield* isOnlyEdges(file, span)) return "shared-page";
    return !flush && mayBeUnclean ? "dirty-or-in-use" : "in-use";
  }
  const change = { pages: pagesIn(span, pageSize()), before: before.cached, after: after.cached };
  return {
    change: after.cached ? { ...change, reason: yield* reason() } : change,
    dirty: after.dirty,
  };
}

/**
 * Drops a range of a file or block device from the page cache, and measures what went.
 *
 * Pages that stay are no error: `after` counts them and `reason` says why. The pages go for every
 * process. On Deno this needs `--allow-ffi`, and for a path `--allow-read`.
 *
 * @example
 * ```ts
 * import { evict } from "@pagecache/fadvise";
 *
 * const { after, reason } = await evict("data.bin");
 * if (reason) console.warn(`${after} pages stayed: ${reason}`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, a write-back included.
 */
export async function evict(file: FileRef, options: EvictOptions = {}): Promise<CacheChange> {
  const target = parseFile("evict", file);
  checkOptions("evict", target, options, { ...RANGE, flush: "boolean", signal: "signal" });
  const { offset, length, flush, signal } = options;
  signal?.throwIfAborted();
  return await withFile("evict", target, function* (fd) {
    return (yield* evictFile(yield* inspect(fd), { offset, length, flush, signal })).change;
  });
}
