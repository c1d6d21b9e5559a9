import { checkOptions, RANGE, show } from "../arguments.ts";
import type { EvictOptions } from "../cache/evict.ts";
import { explain } from "../error.ts";
import { linux } from "../sys/libc.ts";
import { Finder, type Selection } from "./finder.ts";
import type { TreeAction, TreeFile, TreeTotal } from "./results.ts";
import { type Paths, Roots } from "./roots.ts";
import { TreeVisitor } from "./tree_visitor.ts";
import { Walk } from "./walk.ts";

/** Options for {@linkcode cacheTree}. The range applies to each file, and `flush` to `"evict"`. */
export interface TreeOptions<Action extends TreeAction = TreeAction>
  extends Selection, EvictOptions {
  /** Called for each file, in no set order, with the index of the path that led to it. */
  onFile?(file: TreeFile<Action>, origin: number): void;
  /** Called for each path that fails, with a `FadviseError` or the runtime's refusal. */
  onError?(error: Error, path: string): void;
  /** Called as bytes are dealt with. `total` is null while files are still being found. */
  onProgress?(progress: { done: number; total: number | null }): void;
}

const RULES = {
  ...RANGE,
  include: "patterns",
  exclude: "patterns",
  maxSize: "offset",
  oneFileSystem: "boolean",
  follow: "boolean",
  flush: "boolean",
  signal: "signal",
  onFile: "function",
  onError: "function",
  onProgress: "function",
} as const;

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
  checkOptions("walk", subject, options, RULES);
  const [roots, finder] = [new Roots("walk", paths), new Finder(options)];
  const visitor = new TreeVisitor(action, { ...options } as unknown as TreeOptions);
  try {
    linux();
    await new Walk(roots, finder, visitor).run(options.signal);
  } catch (error) {
    throw explain(error, "walk", subject);
  }
  if (visitor.failure) throw visitor.failure;
  return { ...visitor.total, directories: finder.directories } as unknown as TreeTotal<Action>;
}
