/** Opens each file that a walk finds, does the action to it, and tells the caller. */
import { describe } from "../cache/measure.ts";
import { clip, MiB } from "../cache/span.ts";
import { explain, FadviseError } from "../error.ts";
import { close, open } from "../sys/open.ts";
import { type Storage, storageOf } from "../sys/stat.ts";
import type { Task } from "../sys/task.ts";
import type { TreeOptions } from "./cache_tree.ts";
import { type Entry, type Found, Refusal } from "./finder.ts";
import { act, addTo, emptyTotal, type TreeAction, type TreeTotal } from "./results.ts";
import type { Visitor } from "./walk.ts";

const SLOW_FILE = MiB;

export class TreeVisitor implements Visitor {
  readonly total: TreeTotal;
  /** The first failure that no `onError` took. */
  failure: Error | undefined;
  readonly #action: TreeAction;
  readonly #options: TreeOptions;
  /** By mount, or by device where the kernel is too old to name mounts. */
  readonly #storage = new Map<number, Storage>();
  #done = 0;
  #noticed = 0;
  #hasNoticedAll = false;

  constructor(action: TreeAction, options: TreeOptions) {
    this.total = emptyTotal(action);
    this.#action = action;
    this.#options = options;
  }

  #bytesIn(size: number): number {
    const { start, end } = clip(this.#options, size);
    return end - start;
  }

  notice({ stat }: Found): boolean {
    const bytes = this.#bytesIn(stat.size);
    this.#noticed += bytes;
    return this.#action !== "status" && (bytes > SLOW_FILE || stat.kind === "block device");
  }

  noticedAll(): void {
    this.#hasNoticedAll = true;
  }

  *visit({ path, root, stat, follow }: Found): Task<void> {
    const { offset, length, flush, signal } = this.#options;
    const fd = yield* open(path, follow);
    let reported = 0;
    const onProgress = ({ done }: { done: number }): void => {
      this.#done += done - reported;
      reported = done;
      this.#options.onProgress?.({
        done: this.#done,
        total: this.#hasNoticedAll ? this.#noticed : null,
      });
    };
    try {
      const key = stat.mount || stat.device;
      if (!this.#storage.has(key)) this.#storage.set(key, yield* storageOf(fd));
      const file = yield* describe(fd, stat, this.#storage.get(key)!);
      // Only now is the size of a block device known.
      if (file.size > (this.#options.maxSize ?? Infinity)) return;
      const bytes = this.#bytesIn(file.size);
      this.#noticed += bytes - this.#bytesIn(stat.size);
      const options = { offset, length, flush, signal, onProgress };
      const result = yield* act(this.#action, path, file, options);
      addTo(this.total, result);
      this.#options.onFile?.(result, root.index);
      if (reported < bytes) onProgress({ done: bytes });
    } finally {
      yield* close(fd);
    }
  }

  fail(thrown: unknown, { path }: Entry): void {
    const error = explain(thrown, this.#action === "status" ? "measure" : this.#action, { path });
    // An abort, or an error from one of the caller's functions, is not about this path.
    if (error === thrown && !(error instanceof Refusal)) throw error;
    const failure = error instanceof FadviseError ? error : (error as Refusal).cause as Error;
    if (this.#options.onError) this.#options.onError(failure, path);
    else this.failure ??= failure;
  }
}
