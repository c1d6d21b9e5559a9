/** Starts the program that a command line names. */
import { WrappedProgram } from "../../guard/wrapped_program.ts";
import { toPublicError } from "../../input/error.ts";
import { hasCode } from "../../sys/errno.ts";
import { libc } from "../../sys/ffi/libc.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { exit } from "../signals.ts";

/** The statuses that shells use. */
const EXIT_CANNOT_RUN = 126;
const EXIT_NOT_FOUND = 127;

/** Throws unless the runtime permits starting programs. */
export function requireSpawning(): void {
  const refusal = libc().runtime.spawnRefusal?.();
  if (refusal) throw refusal;
}

/** Reports that a program could not be started, and returns the status for that. */
export function failToStart(error: unknown, argv: string[], diagnostics: Diagnostics): number {
  diagnostics.fail(toPublicError(error, "run", { path: argv[0] }));
  return hasCode(error, "ENOENT") ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

/** Starts a program, or ends this process. */
export function startProgram(argv: string[], diagnostics: Diagnostics): WrappedProgram {
  try {
    return new WrappedProgram(argv, (signal) => exit(1, signal));
  } catch (error) {
    return exit(failToStart(error, argv, diagnostics));
  }
}
