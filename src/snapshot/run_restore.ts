/** The work of `restoreSnapshot` and of the command `restore`: a prefetch of the recorded ranges. */
import { RateLimiter } from "../async/rate_limiter.ts";
import type { JobResult } from "../core/pages/job.ts";
import { pathCheckFor } from "../input/access.ts";
import { type FileRef, parsePath } from "../input/file_ref.ts";
import { NOT_HELD } from "../input/working_directory.ts";
import { isGone } from "../sys/errno.ts";
import { CompressedList } from "../tree/compressed_list.ts";
import { LoadBudget } from "../tree/load_budget.ts";
import type { Anchored } from "../tree/options.ts";
import { PathErrors } from "../tree/path_errors.ts";
import { recount, weightOf } from "../tree/recount.ts";
import { runBatches } from "../tree/run_batches.ts";
import { type FilePart, readParts } from "./parts.ts";
import type { SnapshotCounts } from "./read_snapshot.ts";
import { NO_PAGES, type PartFigures, type RestoredPart, RestoreTally } from "./restore_tally.ts";
import type { RestoreOptions, RestoreTotal } from "./restore_types.ts";

/** What came of a restore. */
export interface RestoreResult extends SnapshotCounts {
  readonly total: RestoreTotal;
  /** The files that had no ranges, and were not looked at. */
  readonly skippedFiles: number;
}

function figuresOf({ recordedSize }: FilePart, result: JobResult): PartFigures {
  const { size, pages, before, reason, stayed, counts: { cached: after, dirty } } = result;
  const state = size < recordedSize ? "shrunk" : undefined;
  return { size, pages, before, after, dirty, reason, state, stayed };
}

function unknownFigures({ recordedSize }: FilePart): PartFigures {
  return { size: recordedSize, pages: 0, before: null, after: null, dirty: null, state: "unknown" };
}

/**
 * Restores a snapshot. `onRecount` returns the listener for each later count of the files. A file that has no
 * ranges is not looked at, unless `exact` or `checksColdFiles` is set.
 */
export async function runRestore(
  from: FileRef,
  options: Anchored<RestoreOptions> & { readonly checksColdFiles?: boolean },
  onRecount?: () => RestoreOptions["onFile"],
): Promise<RestoreResult> {
  const { exact, cwd = NOT_HELD, signal, onProgress } = options;
  const root = options.root === undefined ? undefined : parsePath("restore under", options.root);
  const { parts, bytes, ranges, relativePaths } = await readParts(from, root, signal);

  const limiter = new RateLimiter(options.rate);
  const request = { action: "prefetch", exact, sliceBytes: limiter.sliceBytes } as const;
  const checkPath = pathCheckFor("read", "/", cwd);
  const errors = new PathErrors("restore", options.onError);
  const failedFiles = new Set<number>();
  const restored = new CompressedList<RestoredPart>();
  const budget = options.budget === undefined
    ? undefined
    : new LoadBudget(options.budget, { cwd, signal });
  let tally = new RestoreTally(options.onFile, budget !== undefined);
  let partsDone = 0;
  let skippedFiles = 0;
  let bytesDone = 0;

  function record(part: FilePart, figures: PartFigures): void {
    const entry = { ...part, ...figures };
    restored.add(entry, weightOf(part));
    partsDone++;
    tally.add(entry);
  }

  function onError(part: FilePart, error: Error): void {
    if (isGone(error)) return record(part, { ...NO_PAGES, state: "missing" });
    if (!failedFiles.has(part.index)) errors.add(error, part.file.path);
    failedFiles.add(part.index);
    record(part, { ...NO_PAGES, hasFailed: true });
  }

  /** Records a part that is not to be loaded, and returns false for it. */
  function needsLoading(part: FilePart): boolean {
    if (part.isUnknown) {
      record(part, unknownFigures(part));
      return false;
    }
    const isCold = part.partCount === 1 && part.file.request.only?.length === 0;
    if (isCold && !exact && !options.checksColdFiles) {
      skippedFiles++;
      record(part, { ...NO_PAGES, size: part.recordedSize });
      return false;
    }
    const refusal = checkPath?.(part.file.path);
    if (refusal) onError(part, refusal);
    return !refusal;
  }

  function onBytesDone(more: number): void {
    bytesDone += more;
    onProgress?.({ done: bytesDone, total: Math.max(bytesDone, bytes) });
  }

  function beginCount(): (part: RestoredPart) => void {
    tally = new RestoreTally(onRecount?.(), budget !== undefined);
    return (part) => tally.add(part);
  }

  async function* batches(): AsyncGenerator<FilePart[]> {
    for (const batch of parts.batches(needsLoading)) {
      yield budget ? await budget.spendOn(batch) : batch;
    }
  }

  await runBatches(batches(), {
    request,
    cwd,
    signal,
    limiter,
    onResult: (part, result) => record(part, figuresOf(part, result)),
    onError,
    onBytesDone,
  });
  // The rest of a last page, and the ranges of files that have gone, are never reached.
  if (bytesDone < bytes) onBytesDone(bytes - bytesDone);
  if (partsDone > 1) {
    const reason = await recount(restored, { request, cwd, signal, limiter, beginCount });
    if (reason) tally.total.reason = reason;
  }
  errors.throwFirst();
  return { total: tally.total, ranges, relativePaths, skippedFiles };
}
