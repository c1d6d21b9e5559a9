/** The command `restore`. */
import { toPublicError } from "../../input/error.ts";
import { runRestore } from "../../snapshot/run_restore.ts";
import { budgetOf } from "../args/budget.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { loadBesideProgram } from "./exec.ts";
import { runAndReport } from "./report.ts";
import { noticeWrongRoot, snapshotSource } from "./snapshot_input.ts";

/** Reports as `prefetch` does. */
export function restoreCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  const { operands: [name, ...others], exact, root, rate } = input;
  if (name === undefined || others.length > 0) {
    throw new UsageError("one snapshot FILE is needed, or - for standard input");
  }
  loadBesideProgram(input, diagnostics, name === "-");
  const { file, subject } = snapshotSource(name);
  return runAndReport(input, diagnostics, false, async (onProgress, startListing) => {
    const onError = diagnostics.fail;
    const options = {
      exact,
      checksColdFiles: input.strict,
      root,
      rate,
      budget: budgetOf(input),
      onError,
      onProgress,
      onFile: startListing(),
    };
    const result = await runRestore(file, options, startListing).catch((error) => {
      throw toPublicError(error, "restore", subject);
    });
    const { total, ranges, relativePaths, skippedFiles } = result;
    if (ranges === 0) diagnostics.notice("the snapshot records nothing as cached.");
    noticeWrongRoot(input, diagnostics, relativePaths, total.files - skippedFiles, total.missing);
    return total;
  });
}
