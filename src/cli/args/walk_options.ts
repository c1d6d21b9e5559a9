/** The paths and options of any command that walks folders. */
import { FadviseError } from "../../input/error.ts";
import { globTest } from "../../tree/glob.ts";
import type { WalkOptions } from "../../tree/options.ts";
import type { Fail } from "../commands/command.ts";
import type { Failure } from "../output/json.ts";
import type { Input } from "./options.ts";
import { readPathList } from "./path_list.ts";
import { UsageError } from "./usage_error.ts";

/** The operands, then the list. */
export async function* pathsOf(input: Input): AsyncGenerator<string> {
  yield* input.operands;
  const list = input["files-from"];
  if (list !== undefined) yield* readPathList(list, input.null ?? false);
}

/** The same, for a command that goes through them again and again. */
export async function listOf(input: Input): Promise<string[]> {
  const paths: string[] = [];
  for await (const path of pathsOf(input)) paths.push(path);
  return paths;
}

/** Reports each failure, and keeps it in `errors`: all for JSON, and otherwise the first. */
export function onErrorOf(input: Input, fail: Fail, errors: Failure[]): WalkOptions["onError"] {
  return (error, path) => {
    const code = error instanceof FadviseError ? error.code : "EACCES";
    if (input.json || errors.length === 0) errors.push({ path, code, message: error.message });
    fail(error);
  };
}

/** Checks the options. */
export function walkOptionsOf(
  input: Input,
  fail: Fail,
  errors: Failure[] = [],
): WalkOptions & { rate?: number } {
  const { offset, length, include, exclude, follow, rate } = input;
  if (input.pid !== undefined) {
    if (input.operands.length > 0 || input["files-from"]) {
      throw new UsageError("give a PATH, or else --pid");
    }
  } else if (input["files-from"] === undefined) {
    if (input.null) throw new UsageError("-0 needs --files-from");
    if (input.operands.length === 0) throw new UsageError("a PATH or --files-from is needed");
  }
  try {
    globTest([...include ?? [], ...exclude ?? []]);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  const maxSize = input["max-size"];
  const oneFileSystem = input["one-file-system"];
  const onError = onErrorOf(input, fail, errors);
  return { offset, length, include, exclude, follow, rate, maxSize, oneFileSystem, onError };
}
