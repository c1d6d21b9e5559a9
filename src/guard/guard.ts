/** Keeps the cache of some paths as it was, while another program reads and writes them. */
import { runJob } from "../cache/run_job.ts";
import type { Outcome } from "../core/pages/job.ts";
import { alignDown, MiB, outward, type Span, subtract, WINDOW } from "../core/span.ts";
import { NEAR } from "../core/io/drop_behind.ts";
import type { Item } from "../core/pages/actions.ts";
import { ignore, pause } from "../async/abort.ts";
import { pageSize } from "../sys/pages.ts";
import { keyOf } from "../sys/stat.ts";
import { Finder, type Found } from "../tree/file_finder.ts";
import { runLanes } from "../tree/run_batches.ts";
import type { WalkOptions } from "../tree/options.ts";
import { Failures, walk } from "../tree/walk.ts";
import { Duty } from "../async/cpu_throttle.ts";
import { Family } from "../process/process_tree.ts";

/** The time between looks at the program, in milliseconds. */
const TICK = 100;
/** With less traffic than this since the last round, the next is in no hurry. */
const BUSY = 16 * MiB;
const ALL: Span = { start: 0, end: Number.MAX_SAFE_INTEGER };

/** A file under the paths. */
interface Known {
  path: string;
  readonly born: number;
  /** What was cached at the start. Null if that was hidden: the file is then left alone. */
  readonly hot: readonly Span[] | null;
}

interface Chore {
  readonly item: Item;
}

/** What the guard did, in pages and files. */
export interface GuardTotal {
  dropped: number;
  stayed: number;
  unknown: number;
}

/** The guard of one run. */
export class Guard {
  readonly total: GuardTotal = { dropped: 0, stayed: 0, unknown: 0 };
  readonly #paths: string[];
  readonly #options: WalkOptions;
  readonly #files = new Map<string, Known>();

  constructor(paths: string[], options: WalkOptions) {
    this.#paths = paths;
    this.#options = options;
  }

  /** Notes what is cached. Failures wait for the end, as the program may yet make a missing path. */
  async begin(): Promise<void> {
    await walk(this.#paths, this.#options, {
      order: { action: "ranges" },
      failures: new Failures("measure", ignore),
      onOutcome: ({ entry, item: { path } }, { runs }) => {
        const hot = runs?.map((run) => outward(run, pageSize())) ?? null;
        this.#files.set(keyOf(entry), { path, born: entry.born, hot });
        if (!hot) this.total.unknown++;
      },
    });
  }

  #count({ before, counts }: Outcome): void {
    this.total.dropped += Math.max(0, (before ?? 0) - (counts.cached ?? 0));
  }

  /** The eviction of all that was not hot, unless there is nothing to do. */
  #choreFor({ entry, item }: Found, open?: Map<string, unknown>): Chore[] {
    const key = keyOf(entry);
    let known = this.#files.get(key);
    if (known?.born !== entry.born) {
      this.#files.set(key, known = { path: "", born: entry.born, hot: [] });
    }
    known.path = item.path;
    if (!known.hot || open?.has(key) || item.size === 0) return [];
    if (known.hot.length === 0) return [{ item }];
    const only = subtract({ start: 0, end: item.size }, known.hot);
    return only.length > 0 ? [{ item: { ...item, order: { only } } }] : [];
  }

  /**
   * Tidies a file that the program has open, but for what it may be about to read: that is after
   * each position, or else, as `pread` has none, the furthest that has been loaded.
   */
  async #tidyOpen({ path, hot }: Known, positions: number[]): Promise<void> {
    const only = subtract(ALL, hot!);
    const { runs } = await runJob("measure", { path }, { action: "ranges", only });
    const starts = [...positions, Math.max(0, (runs?.at(-1)?.end ?? 0) - NEAR)].sort((a, b) =>
      a - b
    );
    const kept = starts.map((at) => ({
      start: alignDown(at, WINDOW),
      end: alignDown(at + NEAR, WINDOW) + WINDOW,
    }));
    const behind = runs?.flatMap((run) => subtract(run, kept)) ?? [];
    if (behind.length === 0) return;
    this.#count(await runJob("evict", { path }, { action: "evict", only: behind, flush: false }));
  }

  async #followOpenFiles(family: Family, signal: AbortSignal): Promise<never> {
    for (let [traffic, ticks] = [0, 0];; ticks++) {
      await pause(TICK, signal);
      family.update();
      if (family.traffic - traffic < BUSY / 4 && ticks % 20 > 0) continue;
      traffic = family.traffic;
      for (const [key, positions] of family.positions()) {
        const known = this.#files.get(key);
        if (known?.hot) await this.#tidyOpen(known, positions).catch(ignore);
      }
    }
  }

  /** One pass over all the files. `chores` picks the work for each batch of them. */
  async #round(
    chores: (batch: Found[]) => Chore[] | Promise<Chore[]>,
    { signal = new AbortController().signal, onError = ignore }: WalkOptions,
    onLeft: (chore: Chore) => void = ignore,
  ): Promise<void> {
    const failures = new Failures("evict", onError);
    const finder = new Finder(this.#paths, this.#options, failures.add);
    async function* batches(): AsyncGenerator<Chore[]> {
      for await (const batch of finder.batches(signal)) yield await chores(batch);
    }
    // Dropping starts the write-back of dirty pages, which a later round then finds clean.
    await runLanes(batches(), {
      order: { action: "evict", flush: false },
      room: finder.room,
      signal,
      onOutcome: (chore, outcome) => {
        this.#count(outcome);
        if (outcome.counts.cached !== 0) onLeft(chore);
      },
      onFailure: ({ item }, error) => failures.add(error, item.path),
    });
  }

  /** Finds the files that were opened and closed between two looks, and new ones. */
  async #patrol(family: Family, signal: AbortSignal): Promise<never> {
    for (let traffic = 0;;) {
      const since = traffic;
      const duty = new Duty();
      const isQuiet = (): boolean => family.traffic - since < BUSY;
      for (let ticks = 0; ticks < 1 || (ticks < 10 && isQuiet()); ticks++) {
        await pause(TICK, signal);
      }
      traffic = family.traffic;
      await this.#round(async (batch) => {
        await duty.rest(batch.length, signal, isQuiet);
        const open = batch.length > 0 ? family.positions() : undefined;
        return batch.flatMap((file) => this.#choreFor(file, open));
      }, { signal });
    }
  }

  /** Tidies behind a program until the signal is aborted. */
  async watch(pid: number, signal: AbortSignal): Promise<void> {
    const family = new Family(pid);
    await Promise.allSettled([this.#followOpenFiles(family, signal), this.#patrol(family, signal)]);
  }

  /** Drops all that was not hot, and waits for what must be written first. */
  async end(): Promise<void> {
    const left: Chore[][] = [[]];
    const onLeft = (chore: Chore): unknown => left.at(-1)!.push(chore) >= 64 && left.push([]);
    const { onError } = this.#options;
    await this.#round(
      (batch) => batch.flatMap((file) => this.#choreFor(file)),
      { onError },
      onLeft,
    );
    const failures = new Failures("evict", onError);
    await runLanes(left.values(), {
      order: { action: "evict" },
      onOutcome: (_chore, outcome) => {
        this.#count(outcome);
        this.total.stayed += outcome.counts.cached ?? 0;
      },
      onFailure: ({ item }, error) => failures.add(error, item.path),
    });
  }
}
