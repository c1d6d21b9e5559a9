/** The commands `status`, `evict` and `prefetch`. */
import { cgroupStatus, processStatus } from "../../process/process_status.ts";
import { DirectoryTotals } from "../../tree/directory_totals.ts";
import type { TreeAction } from "../../tree/results.ts";
import { runTree } from "../../tree/run_tree.ts";
import { budgetOf } from "../args/budget.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import { pathsOf, walkOptionsOf } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { loadBesideProgram } from "./exec.ts";
import { runAndReport, runAndReportDirectories, type Work } from "./report.ts";
import { noticeSkipped } from "./walk_notices.ts";

/** Does the action to the paths, or measures the files of some processes. */
export function treeCommand(
  action: TreeAction,
  input: Input,
  diagnostics: Diagnostics,
): Promise<void> {
  const walkOptions = walkOptionsOf(input, diagnostics.fail);
  loadBesideProgram(input, diagnostics, input["files-from"] === "-");
  const { pid, cgroup, rate } = input;
  const flush = !input["no-flush"];
  const directories = input.depth === undefined ? undefined : new DirectoryTotals(input.depth);
  if (directories && (pid !== undefined || cgroup !== undefined)) {
    throw new UsageError("--depth is for directories, so it needs a PATH");
  }
  const work: Work = async (onProgress, startListing) => {
    const options = {
      ...walkOptions,
      rate,
      budget: budgetOf(input),
      flush,
      onProgress,
      onFile: startListing(),
    };
    if (pid !== undefined) return await processStatus(pid, options);
    if (cgroup !== undefined) return await cgroupStatus(cgroup, options);
    const { total, skippedLinks } = await runTree(
      action,
      pathsOf(input),
      options,
      startListing,
      directories,
    );
    noticeSkipped(input, diagnostics, total.files, skippedLinks);
    return total;
  };
  return directories && !input.summary
    ? runAndReportDirectories(input, diagnostics, directories, work)
    : runAndReport(input, diagnostics, action === "evict", work);
}
