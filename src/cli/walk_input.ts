/** The paths and options of any command that walks folders. */
import { lendThisThread } from "../helper/pool.ts";
import { FadviseError } from "../input/error.ts";
import { globTest } from "../tree/glob.ts";
import type { WalkOptions } from "../tree/options.ts";
import type { Fail } from "./command.ts";
import type { Failure } from "./json.ts";
import type { Input } from "./options.ts";
import { readPathList } from "./path_list.ts";
import { UsageError } from "./usage_error.ts";

/** The operands, then the list. */
export async function* pathsOf(input: Input): AsyncGenerator<string> {
  yield* input.operands;
  const list = input["files-from"];
  if (list !== undefined) yield* readPathList(list, input.null ?? false);
}

/** Reports each failure, and keeps it in `errors`: all for JSON, and otherwise the first. */
export function onErrorOf(input: Input, fail: Fail, errors: Failure[]): WalkOptions["onError"] {
  return (error, path) => {
    const code = error instanceof FadviseError ? error.code : "EACCES";
    if (input.json || errors.length === 0) errors.push({ path, code, message: error.message });
    fail(error);
  };
}

/** Checks the options. This thread is lent to the walk, as it has nothing else to do. */
export function walkOptionsOf(
  input: Input,
  fail: Fail,
  errors: Failure[] = [],
): WalkOptions & { rate?: number } {
  const { offset, length, include, exclude, follow, rate } = input;
  if (input["files-from"] === undefined) {
    if (input.null) throw new UsageError("-0 needs --files-from");
    if (input.operands.length === 0) throw new UsageError("a PATH or --files-from is needed");
  }
  try {
    globTest([...include ?? [], ...exclude ?? []]);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  lendThisThread();
  const [maxSize, oneFileSystem] = [input["max-size"], input["one-file-system"]];
  const onError = onErrorOf(input, fail, errors);
  return { offset, length, include, exclude, follow, rate, maxSize, oneFileSystem, onError };
}
