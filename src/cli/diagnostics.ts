/** The errors and notices of one run of the command. Both go to standard error. */
import { FadviseError } from "../input/error.ts";
import { isRuntimeRefusal } from "../sys/errno.ts";
import type { Input } from "./args/options.ts";
import type { JsonError } from "./output/json.ts";
import { printMessage } from "./output/progress_bar.ts";

/** The `code` of the error that `--strict` makes of falling short. */
const STRICT_CODE = "STRICT";

function codeOf(error: unknown): string {
  if (error instanceof FadviseError) return error.code;
  return isRuntimeRefusal(error) ? "EACCES" : "UNKNOWN";
}

/** Prints errors and notices, and remembers the errors for the exit status and for `--json`. */
export class Diagnostics {
  /** It is filled only under `--json`. */
  readonly errors: JsonError[] = [];
  hasFailed = false;
  readonly #input: Input;

  constructor(input: Input) {
    this.#input = input;
  }

  #add(error: JsonError): void {
    this.hasFailed = true;
    if (this.#input.json) this.errors.push(error);
    printMessage(error.message);
  }

  /** Reports a failure, which makes the exit status 1. */
  readonly fail = (error: unknown, path?: string): void => {
    const message = error instanceof Error ? error.message : String(error);
    const ownPath = error instanceof FadviseError ? error.path : undefined;
    this.#add({ path: path ?? ownPath ?? "", code: codeOf(error), message });
  };

  /** Reports that the work fell short, which under `--strict` is a failure. */
  failStrictly(message: string): void {
    this.#add({ path: "", code: STRICT_CODE, message });
  }

  /** Says that the work fell short: as a failure under `--strict`, and otherwise as a notice. */
  fallShort(message: string): void {
    if (this.#input.strict) this.failStrictly(message);
    else this.notice(message);
  }

  /** Says that something was skipped or left undone, unless the user asked for quiet. */
  notice(message: string): void {
    if (!this.#input.quiet) printMessage(message);
  }
}
