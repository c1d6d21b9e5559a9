/**
 * The guard of a wrapped program. The program matters more than its guard does. Where memory runs
 * short, this gives things up in turn: the workers, loading ahead, and at last the guard itself.
 */
import { abortable, ignore } from "../async/abort.ts";
import { ProcessTree } from "../process/process_tree.ts";
import { ignoreError } from "../sys/errno.ts";
import { listPaths } from "../tree/roots.ts";
import type { Paths } from "../tree/options.ts";
import { retireWorkers } from "../workers/pool.ts";
import { Guard } from "./guard.ts";
import type { GuardOptions, GuardTotal } from "./guard_types.ts";
import { meetOtherRuns } from "./other_runs.ts";
import { watchRoom } from "./room.ts";
import { watch } from "./watch.ts";

/** One run. Its methods are called in their order here. */
export class GuardedRun {
  /** Whether another run may have been at work on the same files as this one began. */
  hasMetOtherRun = false;
  /** Nothing else may hold on to the guard, so that giving it up frees its memory. */
  #guard: Guard | undefined;
  #watching: Promise<void> | undefined;
  readonly #stopWatching = new AbortController();
  readonly #givingUp = new AbortController();
  readonly #onGivenUp: (what: string) => void;

  constructor(onGivenUp: (what: string) => void) {
    this.#onGivenUp = onGivenUp;
  }

  /** Returns whether there is more to give up. */
  #giveUpNext(): boolean {
    if (retireWorkers() > 0) {
      this.#onGivenUp("extra threads");
    } else if (this.#guard?.layout) {
      this.#guard.layout = undefined;
      this.#onGivenUp("loading ahead");
    } else {
      this.#guard = undefined;
      this.#stopWatching.abort();
      this.#givingUp.abort();
      this.#onGivenUp("guarding");
    }
    return !this.#givingUp.signal.aborted;
  }

  /** Records what is cached. */
  async begin(paths: Paths, options: GuardOptions): Promise<void> {
    const { signal } = this.#givingUp;
    watchRoom(() => this.#giveUpNext()).catch(ignoreError);
    try {
      const list = await listPaths(paths, signal);
      this.hasMetOtherRun = meetOtherRuns(list);
      this.#guard = new Guard(list, { ...options, signal });
      await this.#guard.begin();
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }

  /** Drops pages behind a program that has just started. */
  watch(pid: number, onError: (error: unknown) => void): void {
    if (!this.#guard) return;
    const program = new ProcessTree(pid, this.#guard.hasRemoteFiles);
    this.#watching = watch(this.#guard, program, this.#stopWatching.signal).catch(onError);
  }

  /** Drops what is left once the program has ended. There are no figures if the guard was given up. */
  async end(onError: (error: unknown) => void): Promise<GuardTotal | undefined> {
    this.#stopWatching.abort();
    const ending = Promise.resolve(this.#watching).then(() => this.#guard?.end()).catch(onError);
    await abortable(ending, this.#givingUp.signal).catch(ignore);
    return this.#guard?.total;
  }
}
