/** What `cat` and `copy` share. */
import { retryWhileBusy } from "../../async/retry.ts";
import { FadviseError } from "../../input/error.ts";
import type { CheckedFile } from "../../input/file_ref.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { isWritable } from "../output/terminal.ts";

/** Returns the file that an operand names. `-` is the standard stream `fd`. */
export function operandToFile(operand: string, fd: 0 | 1): CheckedFile {
  return operand === "-" ? { fd } : { path: operand };
}

/** Reports a file that failed, so that the rest can go on. A failure of the output is thrown on. */
export async function reportAndGoOn(
  error: unknown,
  signal: AbortSignal,
  diagnostics: Diagnostics,
): Promise<void> {
  const isOutput = error instanceof FadviseError && (error.fd === 1 || error.code === "EPIPE");
  if (signal.aborted || isOutput) throw error;
  // A write that blocked would keep a signal from being served.
  await retryWhileBusy(() => Promise.resolve(isWritable(2) || undefined), signal);
  diagnostics.fail(error);
}
