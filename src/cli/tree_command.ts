/** `status`, `evict` and `prefetch`. */
import { FadviseError } from "../error.ts";
import { lendThisThread } from "../sys/helper_pool.ts";
import { cacheTree } from "../tree/cache_tree.ts";
import { globTest } from "../tree/glob.ts";
import type { TreeAction } from "../tree/results.ts";
import type { Context } from "./commands.ts";
import { type Failure, json } from "./json.ts";
import { Listing } from "./listing.ts";
import type { Input } from "./options.ts";
import { readPathList } from "./path_list.ts";
import { withBar } from "./status_line.ts";
import { table } from "./table.ts";
import { write } from "./terminal.ts";
import { UsageError } from "./usage_error.ts";

const MOST_ROWS = 30;

function check(input: Input): void {
  if (input["files-from"] === undefined) {
    if (input.null) throw new UsageError("-0 needs --files-from");
    if (input.operands.length === 0) throw new UsageError("a PATH or --files-from is needed");
  }
  try {
    globTest([...input.include ?? [], ...input.exclude ?? []]);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
}

async function* pathsOf(input: Input, signal: AbortSignal): AsyncGenerator<string> {
  yield* input.operands;
  const list = input["files-from"];
  if (list !== undefined) yield* readPathList(list, input.null ?? false, signal);
}

function print(lines: Iterable<string>): void {
  let text = "";
  for (const line of lines) {
    if ((text += `${line}\n`).length < 64 * 1024) continue;
    write(1, text);
    text = "";
  }
  write(1, text);
}

/** Does the action, then prints the report. */
export async function treeCommand(
  action: TreeAction,
  input: Input,
  { signal, fail }: Context,
): Promise<void> {
  check(input);
  lendThisThread();
  const isSilent = input.quiet && !input.json;
  const most = input.top ?? (input.all || input.json ? Infinity : MOST_ROWS);
  const listing = new Listing(input.summary || isSilent ? 0 : most, action === "evict");
  const errors: Failure[] = [];
  const total = await withBar(
    !input.quiet,
    (onProgress) =>
      cacheTree(action, pathsOf(input, signal), {
        offset: input.offset,
        length: input.length,
        include: input.include,
        exclude: input.exclude,
        maxSize: input["max-size"],
        oneFileSystem: input["one-file-system"],
        follow: input.follow,
        flush: !input["no-flush"],
        signal,
        onProgress,
        onFile: (file, origin) => listing.add(file, origin),
        onError(error, path) {
          const code = error instanceof FadviseError ? error.code : "EACCES";
          if (input.json) errors.push({ path, code, message: error.message });
          fail(error);
        },
      }),
  );
  const files = listing.files(input.top !== undefined);
  if (input.json) print(json(input.summary ? undefined : files, total, errors));
  else if (!isSilent) print(table(files, total, listing, input));
}
