/** Holds every file under some paths in memory, and follows them as they change. */
import type { Mapping } from "../core/file.ts";
import { measureRoom, requireRoom } from "../core/pages/lock.ts";
import { clip, outward } from "../core/span.ts";
import { perform } from "../workers/pool.ts";
import { pause } from "../async/abort.ts";
import { explain } from "../input/error.ts";
import { pageSize } from "../sys/pages.ts";
import { keyOf } from "../sys/stat.ts";
import { Finder, type Found } from "../tree/file_finder.ts";
import { runLanes } from "../tree/run_batches.ts";
import type { WalkOptions } from "../tree/options.ts";
import { Duty } from "../async/cpu_throttle.ts";

/** The time between looks, in milliseconds. */
const INTERVAL = 500;
/** A file that could not be locked is tried again after this long, as the cause may have gone. */
const RETRY = 3000;
const FILES_AT_ONCE = 256;

/** A file as it was last seen, and what holds it unless that failed. */
interface Held {
  readonly size: number;
  readonly stamp: number;
  /** A file that fails, or is written all the time, is not locked again before this time. */
  due: number;
  hasFailed?: boolean;
  pages: number;
  mapping?: Mapping;
}

/** A file to lock. */
interface Chore {
  readonly item: { readonly path: string };
  readonly held: Held;
  /** Set if it failed the last time too, which is not reported again. */
  readonly isRetry: boolean;
}

/** What is held. */
export interface LockTotal {
  files: number;
  pages: number;
}

/** The locks of one set of paths. They last as long as the process. */
export class TreeLock {
  readonly #paths: string[];
  readonly #options: WalkOptions;
  readonly #held = new Map<string, Held>();
  /** The failures of the last look, which are not reported again. */
  #failures = new Set<string>();

  /** `onError` is required. */
  constructor(paths: string[], options: WalkOptions) {
    this.#paths = paths;
    this.#options = options;
  }

  get total(): LockTotal {
    const held = [...this.#held.values()].filter(({ mapping, size }) => mapping || size === 0);
    return { files: held.length, pages: held.reduce((sum, { pages }) => sum + pages, 0) };
  }

  #fail(cause: unknown, path: string): void {
    this.#options.onError!(explain(cause, "lock", { path }) as Error, path);
  }

  /** Gives the files that are new or have changed. Those that have gone are let go. */
  async #look(duty?: Duty): Promise<Found[]> {
    const changed = [] as Found[];
    const seen = new Set<string>();
    const failures = new Set<string>();
    const finder = new Finder(this.#paths, this.#options, (error, path) => {
      if (failures.add(path) && !this.#failures.has(path)) this.#fail(error, path);
    });
    for await (const batch of finder.batches(new AbortController().signal)) {
      for (const file of batch) {
        const { size, stamp } = file.entry;
        const key = keyOf(file.entry);
        const held = this.#held.get(key);
        seen.add(key);
        // A file that is emptied and filled again has new pages, though it has the same size.
        const isStale = held?.stamp !== stamp || held.hasFailed;
        if (held?.size !== size || (isStale && performance.now() > held.due)) changed.push(file);
      }
      await duty?.rest(batch.length);
    }
    this.#failures = failures;
    for (const key of [...this.#held.keys()]) if (!seen.has(key)) await this.#letGo(key);
    return changed;
  }

  async #letGo(key: string): Promise<void> {
    const mapping = this.#held.get(key)?.mapping;
    this.#held.delete(key);
    if (mapping) await perform("unlock", mapping);
  }

  #bytesOf({ entry: { size } }: Found): number {
    const { start, end } = outward(clip(this.#options, size), pageSize());
    return end - start;
  }

  #giveUp({ item, held, isRetry }: Chore, cause: unknown): void {
    held.hasFailed = true;
    held.due = performance.now() + RETRY;
    if (!isRetry) this.#fail(cause, item.path);
  }

  /** The old lock goes first, as the limits may not have room for both. Its pages stay cached. */
  async #renew({ entry, item: { path } }: Found): Promise<Chore> {
    const key = keyOf(entry);
    const isRetry = this.#held.get(key)?.hasFailed === true;
    const held: Held = { size: entry.size, stamp: entry.stamp, due: 0, pages: 0 };
    await this.#letGo(key);
    this.#held.set(key, held);
    return { item: { path }, held, isRetry };
  }

  /** Small files come first, so that one that has outgrown the memory costs the rest nothing. */
  async #lock(files: Found[]): Promise<void> {
    const { offset, length, onProgress } = this.#options;
    const chores: Chore[] = [];
    files.sort((a, b) => a.entry.size - b.entry.size);
    for (const file of files) chores.push(await this.#renew(file));
    const room = measureRoom();
    let done = 0;
    let total = 0;
    let mappings = 0;
    const tasks = chores.filter((chore, i) => {
      const bytes = this.#bytesOf(files[i]!);
      try {
        requireRoom(room, total + bytes, mappings + Math.sign(bytes));
      } catch (error) {
        return this.#giveUp(chore, error);
      }
      total += bytes;
      mappings += Math.sign(bytes);
      return true;
    });
    const batches = [];
    while (tasks.length > 0) batches.push(tasks.splice(0, FILES_AT_ONCE));
    await runLanes(batches.values(), {
      order: { action: "lock", offset, length },
      onOutcome({ held }, { pages, mapping }) {
        // Locking takes about a tenth of a millisecond for each MiB.
        Object.assign(held, {
          pages,
          mapping,
          due: performance.now() + pages * pageSize() / 2 ** 19,
        });
      },
      onFailure: (chore, error) => this.#giveUp(chore, error),
      onAdvance: (bytes) => onProgress?.({ done: done += bytes, total: Math.max(done, total) }),
    });
  }

  /** Locks what is there now. Throws, before any is loaded, unless all of it would fit. */
  async start(): Promise<void> {
    const files = await this.#look();
    const sizes = files.map((file) => this.#bytesOf(file)).filter(Boolean);
    try {
      requireRoom(measureRoom(), sizes.reduce((sum, size) => sum + size, 0), sizes.length);
    } catch (error) {
      const subject = files.length === 1 ? files[0]!.item : { name: `${files.length} files` };
      throw explain(error, "lock", subject);
    }
    await this.#lock(files);
  }

  /** Never ends. `onChange` is called when what is held is no longer the same amount. */
  async follow(onChange: () => void): Promise<never> {
    for (let before = this.total;;) {
      await pause(INTERVAL, undefined);
      const files = await this.#look(new Duty());
      if (files.length > 0) await this.#lock(files);
      const now = this.total;
      if (now.files !== before.files || now.pages !== before.pages) onChange();
      before = now;
    }
  }
}
