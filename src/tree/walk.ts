/**
 * Runs a walk in batches. The files of a batch go through their calls in step, so one trip to a
 * helper thread serves them all, and all their reads are under way before the first is waited for.
 */
import { hasCode } from "../sys/errno.ts";
import { all, run, type Task } from "../sys/task.ts";
import type { Entry, Finder, Found } from "./finder.ts";
import type { Roots } from "./roots.ts";

/** What a walk does with what it finds. Whatever one of these throws ends the walk. */
export interface Visitor {
  /** Told of each file before it is visited. True if it would hold up a batch. */
  notice(file: Found): boolean;
  visit(file: Found): Task<void>;
  fail(error: unknown, entry: Entry): void;
  /** Told, perhaps more than once, that every file has been noticed. */
  noticedAll(): void;
}

/** While this thread prepares one batch, helpers work on the others. */
const LANES = 3;
const ENTRIES_AT_ONCE = 256;
const FILES_AT_ONCE = 48;
const FOLDERS_AT_ONCE = 16;

/** Slow files wait until all are found, so that progress has a total, unless they are this many. */
const MOST_WAITING = 4096;

export class Walk {
  readonly #roots: Roots;
  readonly #finder: Finder;
  readonly #visitor: Visitor;
  readonly #quick: Found[] = [];
  readonly #slow: Found[] = [];
  /** Batches under way, and whether each may find more. */
  readonly #running = new Map<Promise<void>, boolean>();
  /** Set once descriptors have run out: from then on one thing is done at a time. */
  #isCramped = false;

  constructor(roots: Roots, finder: Finder, visitor: Visitor) {
    this.#roots = roots;
    this.#finder = finder;
    this.#visitor = visitor;
  }

  async run(signal: AbortSignal | undefined): Promise<void> {
    const failures: unknown[] = [];
    try {
      for (;;) {
        signal?.throwIfAborted();
        if (failures.length > 0) throw failures[0];
        const next = this.#running.size < (this.#isCramped ? 1 : LANES) && this.#nextBatch();
        if (next) {
          const batch: Promise<void> = run(all(next.tasks))
            .catch((error) => failures.push(error))
            .then(() => void this.#running.delete(batch));
          this.#running.set(batch, next.finds);
        } else if (next === undefined && !this.#roots.isDone) {
          const roots = await this.#roots.take(ENTRIES_AT_ONCE, signal);
          this.#finder.entries.push(...roots.map((root) => ({ path: root.path, root })));
        } else if (this.#running.size > 0) await Promise.race(this.#running.keys());
        else return;
      }
    } finally {
      this.#roots.close();
      await Promise.all(this.#running.keys());
      await run(this.#finder.close());
    }
  }

  #nextBatch(): { tasks: Task<void>[]; finds: boolean } | undefined {
    const { entries, folders } = this.#finder;
    const take = <T extends Entry>(from: T[], most: number, work: (item: T) => Task<void>) =>
      from.splice(this.#isCramped ? -1 : -most).map((item) => this.#attempt(from, item, work));
    const visit = (from: Found[], most: number) => ({
      tasks: take(from, most, (file) => this.#visitor.visit(file)),
      finds: false,
    });

    if (this.#quick.length >= FILES_AT_ONCE) return visit(this.#quick, FILES_AT_ONCE);
    if (this.#slow.length >= MOST_WAITING) return visit(this.#slow, 1);
    if (entries.length > 0) {
      return {
        tasks: take(entries, ENTRIES_AT_ONCE, (entry) => this.#examine(entry)),
        finds: true,
      };
    }
    if (folders.length > 0) {
      const tasks = take(folders, FOLDERS_AT_ONCE, (folder) => this.#finder.list(folder));
      return { tasks, finds: true };
    }
    if (!this.#roots.isDone || [...this.#running.values()].includes(true)) return undefined;
    this.#visitor.noticedAll();
    if (this.#quick.length > 0) return visit(this.#quick, FILES_AT_ONCE);
    return this.#slow.length > 0 ? visit(this.#slow, 1) : undefined;
  }

  *#examine(entry: Entry): Task<void> {
    const file = yield* this.#finder.examine(entry);
    if (file) (this.#visitor.notice(file) ? this.#slow : this.#quick).push(file);
  }

  *#attempt<T extends Entry>(from: T[], item: T, work: (item: T) => Task<void>): Task<void> {
    const wasCramped = this.#isCramped;
    try {
      yield* work(item);
    } catch (error) {
      if (wasCramped || !hasCode(error, "EMFILE", "ENFILE")) return this.#visitor.fail(error, item);
      this.#isCramped = true;
      from.push(item);
    }
  }
}
