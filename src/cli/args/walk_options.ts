/** The paths and options of any command that walks directories. */
import { globMatcher } from "../../tree/glob.ts";
import type { WalkOptions } from "../../tree/options.ts";
import type { OnPathError } from "../../tree/path_errors.ts";
import { listPaths } from "../../tree/roots.ts";
import type { Input } from "./options.ts";
import { readPathList } from "./path_list.ts";
import { UsageError } from "./usage_error.ts";

/** The options that say what to work on, in place of paths. */
const OTHER_SUBJECTS = ["pid", "cgroup", "snapshot"] as const;

/** Yields the operands, and then the paths of `--files-from`. */
export async function* pathsOf(input: Input): AsyncGenerator<string> {
  yield* input.operands;
  const list = input["files-from"];
  if (list !== undefined) yield* readPathList(list, input.null ?? false);
}

/** Returns the same as an array, for a command that goes through them again and again. */
export function allPathsOf(input: Input): Promise<string[]> {
  return listPaths(pathsOf(input));
}

function requireOneSubject(input: Input): void {
  const hasPaths = input.operands.length > 0 || input["files-from"] !== undefined;
  const others = OTHER_SUBJECTS.filter((name) => input[name] !== undefined);
  const given = [...hasPaths ? ["a PATH"] : [], ...others.map((name) => `--${name}`)];
  if (given.length > 1) throw new UsageError(`give ${given[0]}, or else ${given[1]}`);
  if (input.null && input["files-from"] === undefined) {
    throw new UsageError("-0 needs --files-from");
  }
  if (given.length === 0) throw new UsageError("a PATH or --files-from is needed");
}

/** Whether the user has asked for some files to be left out. */
export function hasFilter(input: Input): boolean {
  const filters = ["include", "exclude", "min-size", "max-size", "one-file-system"] as const;
  return filters.some((name) => input[name] !== undefined);
}

/** Checks the options, and returns them as the library takes them. */
export function walkOptionsOf(input: Input, onError: OnPathError): WalkOptions {
  const { offset, length, include, exclude, follow } = input;
  requireOneSubject(input);
  try {
    globMatcher([...include ?? [], ...exclude ?? []]);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  const { "min-size": minSize, "max-size": maxSize } = input;
  if (minSize !== undefined && minSize > (maxSize ?? minSize)) {
    throw new UsageError("--min-size is above --max-size, so no file would be taken");
  }
  const oneFileSystem = input["one-file-system"];
  return { offset, length, include, exclude, follow, minSize, maxSize, oneFileSystem, onError };
}
