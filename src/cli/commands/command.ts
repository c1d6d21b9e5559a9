/** What a command is. */
import type { Input, OptionName } from "../args/options.ts";

/** Reports a path that failed, and makes the exit status 1. */
export type Fail = (error: unknown) => void;

/** One command. */
export interface Command {
  readonly operands: string;
  /** The words that its first operand may be, unless that is a path. */
  readonly choices?: readonly string[];
  /** Set if the words after `--` are a program to run. */
  readonly takesProgram?: true;
  readonly about: string;
  readonly details: string;
  readonly options: readonly OptionName[];
  readonly examples: readonly string[];
  run(input: Input, fail: Fail): void | Promise<void>;
}
