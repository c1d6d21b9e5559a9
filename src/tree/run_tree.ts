/** The work of `cacheTree`, and of the commands `status`, `evict` and `prefetch`. */
import { RateLimiter } from "../async/rate_limiter.ts";
import type { JobResult } from "../core/pages/job.ts";
import { CompressedList } from "./compressed_list.ts";
import type { DirectoryTotals } from "./directory_totals.ts";
import type { FoundFile } from "./file_finder.ts";
import { type Budgeted, LoadBudget, withLeftOut } from "./load_budget.ts";
import type { Anchored, TreeOptions } from "./options.ts";
import { PathErrors } from "./path_errors.ts";
import { type LoadedFile, recount, weightOf } from "./recount.ts";
import {
  addToTotal,
  emptyTotal,
  toTreeFile,
  type TreeAction,
  type TreeFile,
  type TreeTotal,
} from "./results.ts";
import { walk } from "./walk.ts";

/** What came of a walk. */
export interface TreeResult {
  readonly total: TreeTotal;
  readonly skippedLinks: number;
}

/** Called each time that all the files are about to be reported again. Returns their listener. */
type OnRecount = () => TreeOptions["onFile"];

interface PrefetchedFile
  extends LoadedFile, Pick<Budgeted<FoundFile>, "origin" | "isNamed" | "leftOut"> {
  readonly before: number | null;
  readonly dirty: number | null;
}

function toPrefetchedFile(
  { file, origin, isNamed, leftOut }: Budgeted<FoundFile>,
  result: JobResult,
): PrefetchedFile {
  const { size, pages, before, reason, counts: { cached: after, dirty } } = result;
  return { file, origin, isNamed, leftOut, size, pages, before, after, dirty, reason };
}

function toReportedFile(
  { file, size, pages, before, after, reason, dirty }: PrefetchedFile,
): TreeFile {
  const { path } = file;
  return reason
    ? { path, size, pages, before, after, reason, dirty }
    : { path, size, pages, before, after, dirty };
}

/** Does an action to every file under some paths. The options have been checked. */
export async function runTree(
  action: TreeAction,
  paths: unknown,
  options: Anchored<TreeOptions>,
  onRecount?: OnRecount,
  directoryTotals?: DirectoryTotals,
): Promise<TreeResult> {
  const { offset, length, flush, cwd, signal, onFile } = options;
  const limiter = new RateLimiter(action === "prefetch" ? options.rate : undefined);
  const prefetch = { action: "prefetch", offset, length, sliceBytes: limiter.sliceBytes } as const;
  const request = action === "prefetch" ? prefetch : { action, offset, length, flush };
  const errors = new PathErrors(action === "status" ? "measure" : action, options.onError);
  const prefetched = new CompressedList<PrefetchedFile>();
  const hasBudget = action === "prefetch" && options.budget !== undefined;
  const budget = hasBudget
    ? new LoadBudget(options.budget!, { offset, length, cwd, signal })
    : undefined;
  const onDirectory = directoryTotals?.addDirectory;
  const onMetAgain = directoryTotals?.noteContainer;
  const search = { ...options, onDirectory, onMetAgain };
  let total = emptyTotal(action, hasBudget);

  const { directories, skippedLinks } = await walk(paths, search, {
    budget,
    request,
    errors,
    limiter,
    onResult(found, result) {
      if (action === "prefetch") prefetched.add(toPrefetchedFile(found, result), weightOf(found));
      const file = withLeftOut(toTreeFile(action, found.file.path, result), found.leftOut);
      addToTotal(total, file);
      directoryTotals?.addFile(file as TreeFile<"status">, found);
      onFile?.(file, found.origin);
    },
  });

  function beginCount(): (file: PrefetchedFile) => void {
    const listener = onRecount?.();
    total = emptyTotal(action, hasBudget);
    return (counted) => {
      if (counted.isGone && !counted.isNamed) return;
      const file = withLeftOut(toReportedFile(counted), counted.leftOut);
      addToTotal(total, file);
      listener?.(file, counted.origin);
    };
  }

  if (action === "prefetch" && total.files > 1) {
    const reason = await recount(prefetched, {
      request: prefetch,
      cwd,
      signal,
      limiter,
      beginCount,
    });
    if (reason) total = { ...total, reason };
  }
  errors.throwFirst();
  return { total: { ...total, directories }, skippedLinks };
}
