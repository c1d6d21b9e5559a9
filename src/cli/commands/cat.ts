/** The command `cat`. Whatever reads its output may be using the terminal, so it shows no progress. */
import { ignore } from "../../async/abort.ts";
import { RateLimiter } from "../../async/rate_limiter.ts";
import { toPublicError } from "../../input/error.ts";
import { type CopyArguments, runCopy } from "../../streams/run_copy.ts";
import { runOnWorker } from "../../workers/pool.ts";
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
  const signal = abortOnSignal(ignore);
  const shared: CopyArguments["shared"] = {};
  const to = { fd: 1 };
  const destination = { method: "replace", temporaryName: "" } as const;
  const limiter = new RateLimiter(rate);
  for (const operand of operands) {
    try {
      await runCopy({ from: operandToFile(operand, 0), to, destination, limiter, signal, shared });
    } catch (error) {
      await reportAndGoOn(error, signal, diagnostics);
    }
  }
  try {
    if (shared.writer) await runOnWorker("finishWriter", shared.writer, "close");
  } catch (error) {
    diagnostics.fail(toPublicError(error, "write", to));
  }
}
