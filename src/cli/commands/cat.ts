/** The command `cat`. Whatever reads its output may be using the terminal, so it shows no progress. */
import { RateLimiter } from "../../async/rate_limiter.ts";
import { toPublicError } from "../../input/error.ts";
import { type CopyArguments, runCopy } from "../../streams/run_copy.ts";
import { UpcomingFiles } from "../../streams/upcoming_files.ts";
import { runOnWriter } from "../../workers/small_output_queue.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { abortOnSignal } from "../signals.ts";
import { operandToFile, reportAndGoOn } from "./stream_operands.ts";

/** The files share one writer, so that many small ones are dropped as one large one is. */
export async function catCommand(
  { operands, rate }: Input,
  diagnostics: Diagnostics,
): Promise<void> {
  if (operands.length === 0) throw new UsageError("a PATH is needed, or - for standard input");
  const limiter = new RateLimiter(rate);
  const upcoming = new UpcomingFiles(
    operands.length,
    (index) => operandToFile(operands[index]!, 0).path,
    limiter,
  );
  const signal = abortOnSignal(() => upcoming.close());
  const shared: CopyArguments["shared"] = {};
  const to = { fd: 1 };
  const destination = { method: "truncate" } as const;
  try {
    for (const [index, operand] of operands.entries()) {
      await upcoming.before(index);
      const from = operandToFile(operand, 0);
      await runCopy({ from, to, destination, limiter, signal, shared })
        .catch((error) => reportAndGoOn(error, signal, diagnostics));
    }
  } finally {
    upcoming.close();
  }
  try {
    if (shared.writer) await runOnWriter(undefined, "finishWriter", shared.writer, "commit");
  } catch (error) {
    diagnostics.fail(toPublicError(error, "write", to));
  }
}
