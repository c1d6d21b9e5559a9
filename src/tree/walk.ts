/** Does one request to every file under some paths, while those are still being found. */
import type { RateLimiter } from "../async/rate_limiter.ts";
import { onlyMeasures, type PageRequest, type ResultOf } from "../core/pages/actions.ts";
import { bytesIn, clip, MiB } from "../core/span.ts";
import { isGone } from "../sys/errno.ts";
import { linux } from "../sys/ffi/libc.ts";
import {
  FileFinder,
  type FoundFile,
  type SearchCounts,
  type SearchOptions,
} from "./file_finder.ts";
import type { Budgeted, LoadBudget } from "./load_budget.ts";
import type { PathErrors } from "./path_errors.ts";
import { type BatchItem, runBatches } from "./run_batches.ts";

/** Slow work on a larger file is put off until all files are found, so that progress has a total. */
const LARGE_FILE_BYTES = MiB;
const MAX_POSTPONED_FILES = 4096;

/** What a walk does with the files. */
export interface Visitor<Request extends PageRequest> {
  readonly request: Request;
  readonly errors: PathErrors;
  readonly limiter?: RateLimiter;
  /** Awaited for each batch of files that has been found, before any of them is worked on. */
  onFound?(files: FoundFile[]): Promise<void> | undefined;
  readonly budget?: LoadBudget;
  onResult(file: Budgeted<FoundFile>, result: ResultOf<Request>): void;
}

/** Walks the paths. A file that is met in a directory, and has gone when its turn comes, is skipped. */
export async function walk<Request extends PageRequest>(
  paths: unknown,
  options: SearchOptions,
  visitor: Visitor<Request>,
): Promise<SearchCounts> {
  const { request, errors, limiter, budget, onResult } = visitor;
  const finder = new FileFinder(paths, { ...options, isInOrder: budget !== undefined }, errors.add);
  const aborter = new AbortController();
  const postponed: FoundFile[] = [];
  let bytesFound = 0;
  let bytesDone = 0;
  let isAllFound = false;

  function onBytesDone(bytes: number): void {
    bytesDone += bytes;
    const total = isAllFound ? Math.max(bytesFound, bytesDone) : null;
    options.onProgress?.({ done: bytesDone, total });
  }

  function onError({ file, isNamed }: FoundFile, error: Error): void {
    if (isNamed || !isGone(error)) errors.add(error, file.path);
  }

  /** Returns the files that are not postponed. */
  function postponeLarge(files: FoundFile[]): FoundFile[] {
    const now: FoundFile[] = [];
    for (const found of files) {
      const { start, end } = clip(request, found.file.size);
      const only = (found as BatchItem).file.request?.only;
      bytesFound += only ? bytesIn(only) : end - start;
      if (end - start > LARGE_FILE_BYTES && !onlyMeasures(request)) postponed.push(found);
      else now.push(found);
    }
    return now;
  }

  async function* batches(): AsyncGenerator<FoundFile[], void> {
    for await (const files of finder.batches(aborter.signal)) {
      await visitor.onFound?.(files);
      yield postponeLarge(budget ? await budget.spendOn(files) : files);
      while (postponed.length > MAX_POSTPONED_FILES) yield [postponed.pop()!];
    }
    isAllFound = true;
    if (bytesFound > 0) onBytesDone(0);
  }

  // This throws on a system that cannot do such work.
  linux();
  const { cwd, signal } = options;
  const batchOptions = { request, cwd, signal, limiter, onResult, onError, onBytesDone };
  await runBatches(batches(), { ...batchOptions, shortage: finder.shortage }, aborter);
  await runBatches(postponed.map((file) => [file]).values(), batchOptions);
  return finder.counts;
}
