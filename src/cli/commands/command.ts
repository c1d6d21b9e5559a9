/** What a command is. */
import type { Input, OptionName } from "../args/options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import type { JsonReport } from "../output/json.ts";

/** One command. */
export interface Command {
  /** How the help shows its operands. */
  readonly operands: string;
  /** The words that its first operand may be, unless that is a path. */
  readonly choices?: readonly string[];
  /** All the words after this one are a program to run. */
  readonly programAfter?: "--" | "--exec" | "--record";
  readonly summary: string;
  readonly details: string;
  readonly options: readonly OptionName[];
  readonly examples: readonly string[];
  /** Throws a `UsageError` with the way out, for an option that people know from another tool. */
  refuseForeignOptions?(args: string[]): void;
  /** Returns what `--json` prints beside the errors, when the command fails as a whole. */
  emptyReport?(input: Input): JsonReport;
  run(input: Input, diagnostics: Diagnostics): void | Promise<void>;
}
