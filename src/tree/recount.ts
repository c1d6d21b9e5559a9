/** Counts many loaded files again once the last is in, as that may have pushed the first ones out. */
import { ignore } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";
import type { Reason } from "../core/pages/cache_change.ts";
import { MAX_RELOADS, type PrefetchRequest, whyPagesWereLost } from "../core/pages/prefetch.ts";
import type { WorkingDirectory } from "../input/working_directory.ts";
import { isGone } from "../sys/errno.ts";
import { CompressedList } from "./compressed_list.ts";
import { type BatchItem, runBatches } from "./run_batches.ts";

/** A file, with the figures that were last measured of it. */
export interface LoadedFile extends BatchItem {
  readonly size: number;
  readonly pages: number;
  readonly after: number | null;
  readonly reason?: Reason;
  /** Set by a count that finds the file gone. */
  readonly isGone?: boolean;
}

/** How to count again, and whom to tell. */
export interface RecountOptions<File extends LoadedFile> {
  /** The request by which the files were loaded. */
  readonly request: PrefetchRequest;
  readonly cwd?: WorkingDirectory;
  readonly signal?: AbortSignal;
  readonly limiter?: RateLimiter;
  /** Called before each count. What it returns hears of every file. The last count stands. */
  beginCount(): (file: File) => void;
}

/** What one count found. */
interface Count<File> {
  pages: number;
  cached: number;
  /** The files that have lost pages. The listener has not heard of them yet. */
  readonly short: CompressedList<File>;
}

/** Returns a file's weight in a `CompressedList`, which grows with its ranges. */
export function weightOf({ file }: BatchItem): number {
  return 1 + (file.request?.only?.length ?? 0);
}

/** Other files could not be measured, or would not be helped by another load. */
function isWorthCounting({ after, pages, reason }: LoadedFile): boolean {
  return after !== null && pages > 0 && (!reason || reason === "no-room" || reason === "reclaimed");
}

async function countAgain<File extends LoadedFile>(
  files: CompressedList<File>,
  { request: { offset, length }, cwd, signal }: RecountOptions<File>,
  onFile: (file: File) => void,
): Promise<Count<File>> {
  const count: Count<File> = { pages: 0, cached: 0, short: new CompressedList() };
  const batches = files.batches((file) => {
    if (isWorthCounting(file)) return true;
    onFile(file);
    return false;
  });
  await runBatches(batches, {
    request: { action: "status", offset, length },
    cwd,
    signal,
    onResult(file, { size, pages, counts }) {
      const after = counts.cached ?? pages;
      const isUnchanged = after === file.after && size === file.size && !file.reason;
      const now = isUnchanged ? file : { ...file, size, pages, after, reason: undefined };
      count.pages += pages;
      count.cached += after;
      if (after < pages) count.short.add(now, weightOf(file));
      else onFile(now);
    },
    onError(file, error) {
      if (isGone(error)) onFile({ ...file, after: 0, reason: "truncated", isGone: true });
      else onFile({ ...file, after: null, reason: undefined });
    },
  });
  return count;
}

/** Counts again, and loads what is lost if that fits. Resolves to why, if pages are still missing. */
export async function recount<File extends LoadedFile>(
  files: CompressedList<File>,
  options: RecountOptions<File>,
): Promise<Reason | undefined> {
  const { cwd, signal, limiter } = options;
  for (let reloads = 0;; reloads++) {
    const onFile = options.beginCount();
    const { pages, cached, short } = await countAgain(files, options, onFile);
    if (cached >= pages) return undefined;
    const isLastTry = reloads === MAX_RELOADS;
    const reason = whyPagesWereLost(pages, cached, isLastTry);
    if (reason === "no-room" || isLastTry) {
      for (const batch of short.batches()) batch.forEach((file) => onFile({ ...file, reason }));
      return reason;
    }
    const request = { ...options.request, exact: false };
    await runBatches(short.batches(), {
      request,
      cwd,
      signal,
      limiter,
      onResult: ignore,
      onError: ignore,
    });
  }
}
