import { Pacer } from "../async/rate_limiter.ts";
import { checkOptions, show } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import { Journal } from "./compressed_list.ts";
import { TREE_RULES, type TreeOptions } from "./options.ts";
import { type Listener, type Loaded, recount } from "./recount.ts";
import {
  addTo,
  emptyTotal,
  fileOf,
  type TreeAction,
  type TreeFile,
  type TreeTotal,
} from "./results.ts";
import { Failures, walk } from "./walk.ts";

/** Gives a new listener each time that all the files are about to be reported. */
type Listen = () => TreeOptions["onFile"];

type Note = Loaded & { readonly origin: number; readonly size: number } & {
  readonly before: number | null;
  readonly dirty: number | null;
};

/** @internal `cacheTree`, with its options checked. `listenAgain` hears the files' final figures. */
export async function runTree(
  action: TreeAction,
  paths: unknown,
  options: TreeOptions,
  listenAgain?: Listen,
): Promise<TreeTotal> {
  const { offset, length, flush, signal, onFile } = options;
  const pacer = new Pacer(action === "prefetch" ? options.rate : undefined);
  const order = { action, offset, length, flush, slice: pacer.slice };
  const failures = new Failures(action === "status" ? "measure" : action, options.onError);
  const journal = new Journal<Note>();
  let total = emptyTotal(action);
  const directories = await walk(paths, options, {
    order,
    failures,
    pacer,
    onOutcome({ item, origin }, outcome) {
      const file = fileOf(action, item.path, outcome);
      const { size, pages, before, reason, counts: { cached: after, dirty } } = outcome;
      if (action === "prefetch") {
        journal.add({ item, origin, size, pages, before, after, dirty, reason });
      }
      addTo(total, file);
      onFile?.(file, origin);
    },
  });

  function begin(): Listener<Note> {
    const listener = listenAgain?.();
    total = emptyTotal(action);
    return ({ item: { path }, origin, size, pages, before, dirty }, after, reason) => {
      const file: TreeFile = { path, size, pages, before, after, ...reason && { reason }, dirty };
      addTo(total, file);
      listener?.(file, origin);
    };
  }
  const isStale = action === "prefetch" && total.files > 1;
  const reason = isStale ? await recount(journal, { order, signal, pacer, begin }) : undefined;
  failures.throwFirst();
  return { ...total, directories, ...reason && { reason } };
}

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
  try {
    return await runTree(
      action,
      paths,
      { ...options } as unknown as TreeOptions,
    ) as unknown as TreeTotal<
      Action
    >;
  } catch (error) {
    throw explain(error, "walk", subject);
  }
}
