/** Does the action to the files that a walk finds, and tells the caller. */
import { describe } from "../cache/measure.ts";
import { clip, MiB, pagesIn } from "../cache/span.ts";
import { explain } from "../error.ts";
import { countEach } from "../sys/bulk.ts";
import { SMALL_FILE } from "../sys/loops.ts";
import { close, open } from "../sys/open.ts";
import { pageSize } from "../sys/pages.ts";
import { type Stat, type Storage, storageOf } from "../sys/stat.ts";
import type { Task } from "../sys/task.ts";
import { type Entry, type Found, Refusal } from "./finder.ts";
import type { TreeOptions } from "./options.ts";
import {
  act,
  addTo,
  emptyTotal,
  type TreeAction,
  type TreeFile,
  type TreeTotal,
} from "./results.ts";

/** How a file is worked on: in one loop with many, in step with some, or by itself as it is slow. */
export type Pace = "bulk" | "together" | "alone";

/** Kernels before 5.8 do not name mounts. */
function mountOf({ mount, device }: Stat): number {
  return mount || device;
}

/** The work of one walk, and its total. */
export class Visitor {
  readonly total: TreeTotal;
  /** The first failure that no `onError` took. */
  failure: Error | undefined;
  hasNoticedAll = false;
  readonly #action: TreeAction;
  readonly #options: TreeOptions;
  readonly #storage = new Map<number, Storage>();
  #done = 0;
  #noticed = 0;

  constructor(action: TreeAction, options: TreeOptions) {
    this.total = emptyTotal(action);
    this.#action = action;
    this.#options = options;
  }

  #bytesIn(size: number): number {
    const { start, end } = clip(this.#options, size);
    return end - start;
  }

  #isSmallAndWhole(size: number): boolean {
    return size <= SMALL_FILE && this.#bytesIn(size) === size;
  }

  #advance(bytes: number): void {
    this.#done += bytes;
    const total = this.hasNoticedAll ? this.#noticed : null;
    this.#options.onProgress?.({ done: this.#done, total });
  }

  #report(result: TreeFile, { root }: Entry): void {
    addTo(this.total, result);
    this.#options.onFile?.(result, root.index);
  }

  /** To be told of each file before it is visited. */
  notice({ stat: { kind, size } }: Found): Pace {
    const bytes = this.#bytesIn(size);
    this.#noticed += bytes;
    if (kind === "block device") return "alone";
    if (bytes === 0) return "together";
    if (this.#action === "status") return "bulk";
    if (this.#action === "prefetch" && this.#isSmallAndWhole(size)) return "bulk";
    return bytes > MiB ? "alone" : "together";
  }

  /** A short cut for files that give no trouble. Gives back all the others. */
  *visitBulk(batch: Found[]): Task<Found[]> {
    const storage = this.#storage.get(mountOf(batch[0]!.stat));
    if (storage !== "disk" && storage !== "stacked") return batch;
    const [load, maps] = [this.#action === "prefetch", storage === "stacked"];
    const [files, others]: [Found[], Found[]] = [[], []];
    for (const file of batch) {
      const isAlike = this.#storage.get(mountOf(file.stat)) === storage;
      (isAlike && (!maps || this.#isSmallAndWhole(file.stat.size)) ? files : others).push(file);
    }
    if (files.length === 0) return others;
    const spans = files.map(({ stat }) => clip(this.#options, stat.size));
    const counts = yield* countEach(files.map(({ path }) => path), spans, { load, maps });
    let bytes = 0;
    files.forEach((file, i) => {
      const [count, span] = [counts[i], spans[i]!];
      const pages = pagesIn(span, pageSize());
      if (!count || (load && count.after < pages)) return others.push(file);
      const { path, stat: { size } } = file;
      const { before, after, dirty } = count;
      this.#report(
        load
          ? { path, size, pages, before, after, dirty }
          : { path, size, pages, cached: after, dirty },
        file,
      );
      bytes += span.end - span.start;
    });
    this.#advance(bytes);
    return others;
  }

  /** Throws if the file fails. */
  *visit(found: Found): Task<void> {
    const { path, stat, follow } = found;
    const { offset, length, flush, signal, maxSize = Infinity } = this.#options;
    const fd = yield* open(path, follow);
    let reported = 0;
    const onProgress = ({ done }: { done: number }): void => {
      this.#advance(done - reported);
      reported = done;
    };
    try {
      if (!this.#storage.has(mountOf(stat))) this.#storage.set(mountOf(stat), yield* storageOf(fd));
      const file = yield* describe(fd, stat, this.#storage.get(mountOf(stat))!);
      // Only now is the size of a block device known.
      if (file.size > maxSize) return;
      const bytes = this.#bytesIn(file.size);
      this.#noticed += bytes - this.#bytesIn(stat.size);
      const options = { offset, length, flush, signal, onProgress };
      this.#report(yield* act(this.#action, path, file, options), found);
      if (reported < bytes) onProgress({ done: bytes });
    } finally {
      yield* close(fd);
    }
  }

  /** Takes the failure of one path. An abort, or an error from the caller's code, is thrown on. */
  fail(thrown: unknown, { path }: Entry): void {
    const action = this.#action === "status" ? "measure" : this.#action;
    const failure =
      (thrown instanceof Refusal ? thrown.cause : explain(thrown, action, { path })) as Error;
    if (failure === thrown) throw thrown;
    if (this.#options.onError) this.#options.onError(failure, path);
    else this.failure ??= failure;
  }
}
