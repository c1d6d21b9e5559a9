/** Runs a walk in batches, so that one trip to a helper thread serves many files. */
import { statEach } from "../sys/bulk.ts";
import { hasCode } from "../sys/errno.ts";
import { all, run, type Task } from "../sys/task.ts";
import type { Entry, Finder, Found } from "./finder.ts";
import type { Roots } from "./roots.ts";
import type { Pace, Visitor } from "./visitor.ts";

/** While this thread prepares one batch, helpers work on the others. */
const LANES = 3;

/** The sizes of batches. Each of `folders` and `together` takes a descriptor. */
const AT_ONCE = { entries: 512, folders: 16, bulk: 512, together: 24, alone: 1 };

/** Files wait until there are this many or all are found, as then progress has a total. */
const MOST_WAITING = { bulk: AT_ONCE.bulk, together: AT_ONCE.together, alone: 4096 };

const PACES: readonly Pace[] = ["together", "bulk", "alone"];

/** Hands batches from a finder to a visitor until there are none left. */
export class Walk {
  readonly #roots: Roots;
  readonly #finder: Finder;
  readonly #visitor: Visitor;
  readonly #waiting: Record<Pace, Found[]> = { bulk: [], together: [], alone: [] };
  readonly #running = new Set<Promise<void>>();
  /** How many of those may find more files. */
  #searches = 0;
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
        const hasRoom = this.#running.size < (this.#isCramped ? 1 : LANES);
        const task = hasRoom && this.#nextBatch();
        if (task) {
          const batch: Promise<void> = run(task).catch((error) => failures.push(error))
            .then(() => void this.#running.delete(batch));
          this.#running.add(batch);
        } else if (hasRoom && !this.#roots.isDone) {
          const roots = await this.#roots.take(AT_ONCE.entries, signal);
          this.#finder.entries.push(...roots.map((root) => ({ path: root.path, root })));
        } else if (this.#running.size > 0) await Promise.race(this.#running);
        else return;
      }
    } finally {
      this.#roots.close();
      await Promise.all(this.#running);
      await run(this.#finder.close());
    }
  }

  #nextBatch(): Task<unknown> | undefined {
    const { entries, folders } = this.#finder;
    const full = PACES.find((pace) => this.#waiting[pace].length >= MOST_WAITING[pace]);
    if (full) return this.#visit(full);
    if (entries.length > 0) return this.#search(this.#examine(entries.splice(-AT_ONCE.entries)));
    if (folders.length > 0) {
      return this.#search(this.#each(folders, AT_ONCE.folders, (one) => this.#finder.list(one)));
    }
    if (!this.#roots.isDone || this.#searches > 0) return undefined;
    this.#visitor.hasNoticedAll = true;
    const pace = PACES.find((pace) => this.#waiting[pace].length > 0);
    return pace && this.#visit(pace);
  }

  *#search(task: Task<unknown>): Task<void> {
    this.#searches++;
    yield* task;
    this.#searches--;
  }

  /** Plain files need only the one look. Whatever else is met gets a closer one. */
  *#examine(entries: Entry[]): Task<void> {
    const stats = yield* statEach(entries.map(({ path }) => path));
    const others = entries.filter((entry, i) => {
      const isPlain = stats[i]?.kind === "file" && !entry.root.guard;
      if (isPlain) this.#queue(this.#finder.admit(entry, stats[i]!, false));
      return !isPlain;
    });
    const closer = (entry: Entry): Task<void> => this.#examineOne(entry);
    while (others.length > 0) yield* this.#each(others, AT_ONCE.entries, closer);
  }

  *#examineOne(entry: Entry): Task<void> {
    this.#queue(yield* this.#finder.examine(entry));
  }

  #queue(file: Found | undefined): void {
    if (file) this.#waiting[this.#visitor.notice(file)].push(file);
  }

  *#visit(pace: Pace): Task<void> {
    const files = this.#waiting[pace];
    if (pace === "bulk") {
      const others = yield* this.#visitor.visitBulk(files.splice(-AT_ONCE.bulk));
      this.#waiting.together.push(...others);
    } else yield* this.#each(files, AT_ONCE[pace], (one) => this.#visitor.visit(one));
  }

  /** Takes items off a stack and works on them in step. One that finds no descriptor goes back. */
  #each<T extends Entry>(stack: T[], most: number, work: (item: T) => Task<void>): Task<unknown> {
    const items = stack.splice(this.#isCramped ? -1 : -most);
    return all(items.map((item) => this.#attempt(stack, item, work(item))));
  }

  *#attempt<T extends Entry>(stack: T[], item: T, task: Task<void>): Task<void> {
    const wasCramped = this.#isCramped;
    try {
      yield* task;
    } catch (error) {
      if (wasCramped || !hasCode(error, "EMFILE", "ENFILE")) return this.#visitor.fail(error, item);
      this.#isCramped = true;
      stack.push(item);
    }
  }
}
