/** `status`, `evict` and `prefetch`. */
import { runTree } from "../tree/cache_tree.ts";
import type { TreeAction, TreeFile } from "../tree/results.ts";
import type { Fail } from "./command.ts";
import { type Failure, json } from "./json.ts";
import { Listing } from "./listing.ts";
import type { Input } from "./options.ts";
import { withBar } from "./status_line.ts";
import { table } from "./table.ts";
import { print } from "./terminal.ts";
import { pathsOf, walkOptionsOf } from "./walk_input.ts";

const MOST_ROWS = 30;

/** Does the action, then prints the report. */
export async function treeCommand(action: TreeAction, input: Input, fail: Fail): Promise<void> {
  const errors: Failure[] = [];
  const options = { ...walkOptionsOf(input, fail, errors), flush: !input["no-flush"] };
  const isSilent = input.quiet && !input.json;
  const most = input.top ?? (input.all || input.json ? Infinity : MOST_ROWS);
  let listing!: Listing;
  function listen(): (file: TreeFile, origin: number) => void {
    listing = new Listing(input.summary || isSilent ? 0 : most, action === "evict");
    return (file, origin) => listing.add(file, origin);
  }
  const total = await withBar(
    !input.quiet,
    (onProgress) =>
      runTree(action, pathsOf(input), { ...options, onProgress, onFile: listen() }, listen),
  );
  const files = listing.files(input.top !== undefined);
  if (input.json) print(json(input.summary ? undefined : files, total, errors));
  else if (!isSilent && (total.files > 0 || errors.length === 0)) {
    print(table(files, total, listing, input));
  }
}
