/** The paths that a walk starts from. */
import type { PathCheck } from "../../runtimes/runtime.ts";
import { abortable, ignore } from "../async/abort.ts";
import { pathCheckFor } from "../input/access.ts";
import { isPath, parsePath } from "../input/file_ref.ts";
import { NOT_HELD, type WorkingDirectory } from "../input/working_directory.ts";

/** Work that has to remember all its paths takes at most this many. */
const MAX_LISTED_PATHS = 1_000_000;
const PATHS_PER_STEP = 1024;

/** A path that the caller named. */
export interface Root {
  readonly path: string;
  /** Its place among the paths. */
  readonly index: number;
  /** Set if the runtime may forbid some of the paths under it. */
  readonly checkPath: PathCheck | undefined;
}

function iteratorOf(paths: unknown): Iterator<unknown> | AsyncIterator<unknown> {
  const list = isPath(paths) ? [paths] : Object(paths);
  // An array can be checked before any work is done.
  if (Array.isArray(list)) list.forEach((path) => parsePath("walk", path));
  const iterator = list[Symbol.asyncIterator]?.() ?? list[Symbol.iterator]?.();
  // Anything else is refused with the error for a bad path.
  return iterator ?? [parsePath("walk", paths)].values();
}

/** Hands out the paths a few at a time, so that a list of any length takes no more memory. */
export class Roots {
  isDone = false;
  readonly #paths: Iterator<unknown> | AsyncIterator<unknown>;
  readonly #cwd: WorkingDirectory;
  #count = 0;

  /** Takes one path, or any iterable of them. */
  constructor(paths: unknown, cwd: WorkingDirectory) {
    this.#cwd = cwd;
    this.#paths = iteratorOf(paths);
  }

  /** Resolves to the next paths. An abort ends the wait for an iterable that is slow. */
  take(maxCount: number, signal: AbortSignal): Promise<Root[]> {
    return abortable(this.#take(maxCount, signal), signal);
  }

  async #take(maxCount: number, signal: AbortSignal): Promise<Root[]> {
    const roots: Root[] = [];
    while (roots.length < maxCount && !signal.aborted) {
      const { done, value } = await this.#paths.next();
      if (done) {
        this.isDone = true;
        break;
      }
      const path = parsePath("walk", value);
      roots.push({ path, index: this.#count, checkPath: pathCheckFor("read", path, this.#cwd) });
      this.#count++;
    }
    return roots;
  }

  /** Closes the iterable without waiting, as it may be stuck on its next path. */
  close(): void {
    if (!this.isDone) Promise.resolve(this.#paths.return?.()).catch(ignore);
  }
}

/** Resolves to all the paths, checked, for work that goes through them again and again. */
export async function listPaths(
  paths: unknown,
  signal: AbortSignal = new AbortController().signal,
): Promise<string[]> {
  const roots = new Roots(paths, NOT_HELD);
  try {
    const list: string[] = [];
    while (!roots.isDone) {
      for (const { path } of await roots.take(PATHS_PER_STEP, signal)) list.push(path);
      if (list.length > MAX_LISTED_PATHS) {
        throw new RangeError(`Cannot take over ${MAX_LISTED_PATHS} paths: name their directories`);
      }
    }
    return list;
  } finally {
    roots.close();
  }
}
