/** The advices, and the checks that `fadvise` and `fadviseSync` share. */

import { statSync } from "node:fs";
import type { advise } from "../core/advise.ts";
import { toPathOrFd } from "../input/access.ts";
import { type ByteRange, checkOptions, RANGE_RULES, show } from "../input/arguments.ts";
import { cannot } from "../input/error.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { FOREIGN_ADVICE_OPTIONS } from "../input/foreign_options.ts";
import { ADVICE, variant } from "../sys/cache/fadvise.ts";
import { ABI } from "../sys/ffi/abi.ts";
import { libc } from "../sys/ffi/libc.ts";
import { kindOf, requirePages } from "../sys/files/file_kind.ts";
import { fsPath } from "../sys/files/path_bytes.ts";

/** What a program means to do with a file. */
export type Advice = "normal" | "sequential" | "random" | "noreuse" | "willneed" | "dontneed";

/** A switch folds to a constant, where a lookup in a table would add 3% to `fadviseSync`. */
export function valueOf(advice: Advice): number | undefined {
  switch (advice) {
    case "normal":
      return ADVICE.normal;
    case "sequential":
      return ADVICE.sequential;
    case "random":
      return ADVICE.random;
    case "noreuse":
      return ADVICE.noreuse;
    case "willneed":
      return ADVICE.willneed;
    case "dontneed":
      return ADVICE.dontneed;
  }
}

/** @internal Those of the call, once they have been checked. */
export type AdviseArguments = Parameters<typeof advise>;

const RULES = { ...RANGE_RULES, ...FOREIGN_ADVICE_OPTIONS };

/** The other four advices only set a mode on an open file, and never wait. */
export function actsOnPages(advice: Advice): advice is "willneed" | "dontneed" {
  return advice === "willneed" || advice === "dontneed";
}

/** @internal Returns the arguments for the call, or undefined on a system that has no such call. */
export function checkArguments(
  file: CheckedFile,
  advice: Advice,
  range?: ByteRange,
): AdviseArguments | undefined {
  const value = valueOf(advice);
  const adviceError = (reason: string): Error =>
    new TypeError(`${cannot("advise", file)} as ${show(advice)}: ${reason}`);
  if (value === undefined) throw adviceError(`the advices are ${Object.keys(ADVICE).join(", ")}`);
  if (file.path !== undefined && !actsOnPages(advice)) {
    throw adviceError("that advice lasts only while a file is open, so pass an open file");
  }
  checkOptions("advise", file, range, RULES);
  // Advice is only a hint, so a program that is written for Linux should also run on a Mac.
  if (!ABI && process.platform !== "linux") return undefined;
  // This throws if the call cannot be bound.
  variant();
  const pathOrFd = toPathOrFd(file);
  // The core can tell what a path is only on Linux.
  if (typeof pathOrFd === "string" && !libc().abi.linux) {
    requirePages(kindOf(statSync(fsPath(pathOrFd)).mode));
  }
  return [pathOrFd, range?.offset ?? 0, range?.length ?? 0, value];
}
