/** The paths that a walk starts from. */
import type { Guard } from "../../runtimes/runtime.ts";
import { ignore, orAbort } from "../async/abort.ts";
import { parsePath } from "../input/file_ref.ts";
import { libc } from "../sys/libc.ts";

/** A path that the caller named. */
export interface Root {
  readonly path: string;
  /** Its place among the paths. */
  readonly index: number;
  readonly guard: Guard | undefined;
}

/** Hands out the paths a few at a time, so that a list of any length takes no more memory. */
export class Roots {
  isDone = false;
  readonly #paths: Iterator<unknown> | AsyncIterator<unknown>;
  #count = 0;

  /** Takes one path, or any iterable of them. */
  constructor(paths: unknown) {
    const list = typeof paths === "string" ? [paths] : Object(paths);
    // An array can be checked before any work is done.
    if (Array.isArray(list)) { for (const path of list) parsePath("walk", path); }
    this.#paths = list[Symbol.asyncIterator]?.() ?? list[Symbol.iterator]?.() ??
      [parsePath("walk", paths)].values();
  }

  /** One race for them all, as a race for each would make much garbage. */
  take(most: number, signal: AbortSignal): Promise<Root[]> {
    return orAbort(this.#take(most, signal), signal);
  }

  async #take(most: number, signal: AbortSignal): Promise<Root[]> {
    const roots: Root[] = [];
    while (roots.length < most && !this.isDone && !signal.aborted) {
      const { done, value } = await this.#paths.next();
      this.isDone = done === true;
      if (done) break;
      const path = parsePath("walk", value);
      roots.push({ path, index: this.#count++, guard: libc().runtime.guard?.("read", path) });
    }
    return roots;
  }

  /** Does not wait, as the source may be stuck on its next path. */
  close(): void {
    if (!this.isDone) Promise.resolve(this.#paths.return?.()).catch(ignore);
  }
}
