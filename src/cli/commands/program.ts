/** What the commands that start a program share. */
import { toPublicError } from "../../input/error.ts";
import { hasCode } from "../../sys/errno.ts";
import { libc } from "../../sys/ffi/libc.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import type { Diagnostics } from "../diagnostics.ts";

/** The statuses that shells use. */
const EXIT_CANNOT_RUN = 126;
const EXIT_NOT_FOUND = 127;

/** Returns the program that follows a word. It throws if there is none, or the runtime permits none. */
export function requireProgram({ program }: Input, word: string): string[] {
  if (!program?.length) throw new UsageError(`a COMMAND is needed, after ${word}`);
  const refusal = libc().runtime.spawnRefusal?.();
  if (refusal) throw refusal;
  return program;
}

/** Reports that a program could not be started, and returns the status for that. */
export function failToStart(error: unknown, argv: string[], diagnostics: Diagnostics): number {
  diagnostics.fail(toPublicError(error, "run", { path: argv[0] }));
  return hasCode(error, "ENOENT") ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}
