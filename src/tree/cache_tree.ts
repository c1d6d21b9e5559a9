import { checkOptions, show } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { holdWorkingDirectory } from "../input/working_directory.ts";
import { type Paths, TREE_RULES, type TreeOptions } from "./options.ts";
import type { TreeAction, TreeTotal } from "./results.ts";
import { runTree } from "./run_tree.ts";

/**
 * Measures, evicts or prefetches every file under some paths, and resolves to the totals. A file
 * counts once, however many links lead to it.
 *
 * A path that fails does not stop the rest. It goes to `onError`; without that, the promise rejects
 * with the first failure once the rest is done. On Deno this needs `--allow-ffi` and `--allow-read`.
 *
 * @example
 * ```ts
 * import { cacheTree } from "@pagecache/fadvise";
 *
 * const { files, after, pages } = await cacheTree("prefetch", ".", { include: ["*.bin"] });
 * console.log(`${files} files: ${after} of ${pages} pages are cached`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails.
 */
export async function cacheTree<Action extends TreeAction>(
  action: Action,
  paths: Paths,
  options: TreeOptions<Action> = {},
): Promise<TreeTotal<Action>> {
  if (!["status", "evict", "prefetch"].includes(action)) {
    throw new TypeError(`Cannot ${show(action)} a tree: the actions are status, evict, prefetch`);
  }
  const subject = { name: "the tree" };
  checkOptions("walk", subject, options, TREE_RULES);
  const cwd = holdWorkingDirectory();
  try {
    const { total } = await runTree(action, paths, { ...options as unknown as TreeOptions, cwd });
    return total as unknown as TreeTotal<Action>;
  } catch (error) {
    throw toPublicError(error, "walk", subject);
  } finally {
    cwd.release();
  }
}
