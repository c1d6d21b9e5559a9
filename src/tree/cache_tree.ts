import { checkOptions, show } from "../arguments.ts";
import { explain } from "../error.ts";
import { linux } from "../sys/libc.ts";
import { Finder } from "./finder.ts";
import { TREE_RULES, type TreeOptions } from "./options.ts";
import type { TreeAction, TreeTotal } from "./results.ts";
import { Roots } from "./roots.ts";
import { Visitor } from "./visitor.ts";
import { Walk } from "./walk.ts";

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
  paths: string | URL | Iterable<string | URL> | AsyncIterable<string | URL>,
  options: TreeOptions<Action> = {},
): Promise<TreeTotal<Action>> {
  if (!["status", "evict", "prefetch"].includes(action)) {
    throw new TypeError(`Cannot ${show(action)} a tree: the actions are status, evict, prefetch`);
  }
  const subject = { name: "the tree" };
  checkOptions("walk", subject, options, TREE_RULES);
  const [roots, finder] = [new Roots(paths), new Finder(options)];
  const visitor = new Visitor(action, { ...options } as unknown as TreeOptions);
  try {
    linux();
    await new Walk(roots, finder, visitor).run(options.signal);
  } catch (error) {
    throw explain(error, "walk", subject);
  }
  if (visitor.failure) throw visitor.failure;
  return { ...visitor.total, directories: finder.directories } as unknown as TreeTotal<Action>;
}
