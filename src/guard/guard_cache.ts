import { ignore } from "../async/abort.ts";
import { checkOptions } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { holdWorkingDirectory } from "../input/working_directory.ts";
import { ProcessTree } from "../process/process_tree.ts";
import { type Paths, WALK_RULES } from "../tree/options.ts";
import { listPaths } from "../tree/roots.ts";
import { Guard } from "./guard.ts";
import type { GuardOptions, GuardTotal } from "./guard_types.ts";
import { watch } from "./watch.ts";

/** A guard that is at work. It is an `AsyncDisposable`, wherever TypeScript knows that type. */
export interface CacheGuard extends
  Record<
    SymbolConstructor extends { asyncDispose: infer Key extends symbol } ? Key : never,
    () => PromiseLike<void>
  > {
  /** Drops what is left, and resolves to the figures. A second call gives the same result. */
  release(): Promise<GuardTotal>;
}

const SUBJECT = { name: "the cache" };

/**
 * Keeps the cache of some paths as it is now, while this process and its children use them. It is for
 * libraries that open files themselves. What they read or write is dropped behind them, and pages that
 * were cached before stay, or are loaded again if the library drops them.
 *
 * It guards against the whole process: pages that any other part of the program loads under those
 * paths go too. It does not keep the process alive. On Deno this needs `--allow-ffi` and `--allow-read`.
 *
 * @example
 * ```ts
 * import { copyFile } from "node:fs/promises";
 * import { guardCache } from "@pagecache/fadvise";
 *
 * await using _guard = await guardCache(["data.bin", "data.bak"]);
 * await copyFile("data.bin", "data.bak");
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails. A path that fails rejects `release()`, or goes to `onError`.
 */
export async function guardCache(paths: Paths, options: GuardOptions = {}): Promise<CacheGuard> {
  checkOptions("guard", SUBJECT, options, {
    ...WALK_RULES,
    dropShared: "boolean",
    prefetch: "boolean",
  });
  const cwd = holdWorkingDirectory();
  let guard: Guard;
  try {
    guard = new Guard(await listPaths(paths, options.signal), { ...options, cwd });
    await guard.begin();
  } catch (error) {
    cwd.release();
    throw toPublicError(error, "guard", SUBJECT);
  }
  const program = new ProcessTree(process.pid, guard.hasRemoteFiles);
  const aborter = new AbortController();
  const watching = watch(guard, program, aborter.signal);
  watching.catch(ignore);

  async function end(): Promise<GuardTotal> {
    aborter.abort();
    try {
      await watching.finally(() => guard.end(program));
      return { ...guard.total };
    } catch (error) {
      throw toPublicError(error, "guard", SUBJECT);
    } finally {
      cwd.release();
    }
  }
  let releasing: Promise<GuardTotal> | undefined;
  function release(): Promise<GuardTotal> {
    releasing ??= end();
    return releasing;
  }
  return { release, [Symbol.asyncDispose]: () => release().then(ignore) };
}
