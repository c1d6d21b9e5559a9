/** `status`, `evict` and `prefetch`. */
import { lendThisThread } from "../../workers/pool.ts";
import { runTree } from "../../tree/cache_tree.ts";
import { processStatus } from "../../process/process_status.ts";
import type { TreeAction, TreeTotal } from "../../tree/results.ts";
import type { Fail } from "./command.ts";
import { type Failure, json } from "../output/json.ts";
import { type Listed, Listing } from "../output/listing.ts";
import type { Input } from "../args/options.ts";
import { type OnProgress, withBar } from "../output/progress_bar.ts";
import { table } from "../output/table.ts";
import { print } from "../output/terminal.ts";
import { pathsOf, walkOptionsOf } from "../args/walk_options.ts";

const MOST_ROWS = 30;

/** Starts the listing afresh, and gives what takes its files. */
type Listen = () => (file: Listed, origin: number) => void;

/** Does work on files, then prints the report. This thread is lent, as it has nothing else to do. */
export async function withReport(
  input: Input,
  isEvict: boolean,
  errors: Failure[],
  work: (onProgress: OnProgress | undefined, listen: Listen) => Promise<TreeTotal>,
): Promise<void> {
  lendThisThread();
  const isSilent = input.quiet && !input.json;
  const most = input.top ?? (input.all || input.json ? Infinity : MOST_ROWS);
  let listing!: Listing;
  const listen: Listen = () => {
    listing = new Listing(input.summary || isSilent ? 0 : most, isEvict);
    return (file, origin) => listing.add(file, origin);
  };
  const total = await withBar(!input.quiet, (onProgress) => work(onProgress, listen));
  const files = listing.files(input.top !== undefined);
  if (input.json) print(json(input.summary ? undefined : files, total, errors));
  else if (!isSilent && (total.files > 0 || errors.length === 0)) {
    print(table(files, total, listing, input));
  }
}

/** Does the action to the paths, or measures a process's files. */
export function treeCommand(action: TreeAction, input: Input, fail: Fail): Promise<void> {
  const errors: Failure[] = [];
  const given = { ...walkOptionsOf(input, fail, errors), flush: !input["no-flush"] };
  return withReport(input, action === "evict", errors, (onProgress, listen) => {
    const options = { ...given, onProgress, onFile: listen() };
    if (input.pid !== undefined) return processStatus(input.pid, options);
    return runTree(action, pathsOf(input), options, listen);
  });
}
