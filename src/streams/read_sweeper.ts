/** Reads a file, and drops the pages that were not cached before. */
import { cachedSpans, inspect, type PagedFile } from "../cache/measure.ts";
import { alignDown, append, MiB, outward, type Span, subtract } from "../cache/span.ts";
import { check, SystemFailure } from "../sys/errno.ts";
import { ADVICE, tryFadvise } from "../sys/fadvise.ts";
import { pread, preadDontCache } from "../sys/io.ts";
import { pageSize, populate } from "../sys/pages.ts";
import { all, type Task } from "../sys/task.ts";
import { drop, type Sweeper } from "./window.ts";

/** What is cached must be noted before readahead gets there, so this is well beyond its reach. */
const LEAD = 128 * MiB;
const NOTE_EVERY = 32 * MiB;

/** One stream must not take another's readahead for data that was there before. */
const active = new Set<ReadSweeper>();

/** Notes which pages are cold well ahead of the reads, and drops only those. */
export class ReadSweeper implements Sweeper {
  #file: PagedFile;
  readonly #identity: string;
  readonly #isOwnOpen: boolean;
  /** The pages that are ours to drop, in order. */
  #cold: Span[] = [];
  #noted = 0;
  #nextNote = 0;
  /** If the kernel will not say what is cached, it may still keep it. Else all that is read goes. */
  #method: "note" | "dontcache" | "drop all" = "note";

  constructor(file: PagedFile, identity: string, isOwnOpen: boolean) {
    this.#file = file;
    this.#identity = identity;
    this.#isOwnOpen = isOwnOpen;
    active.add(this);
  }

  *read(into: Uint8Array, offset: number): Task<number> {
    const { fd } = this.#file;
    if (this.#method === "note" && offset + into.length > this.#nextNote) yield* this.#note(offset);
    if (this.#method === "dontcache") {
      const result = yield* preadDontCache(fd, into, offset);
      if (result >= 0) return result;
      this.#method = "drop all"; // If the error is a real one, the plain read will meet it too.
    }
    const count = check(yield* pread(fd, into, into.length, offset), "read");
    if (this.#method === "drop all") {
      append(this.#cold, outward({ start: offset, end: offset + count }, pageSize()));
    }
    return count;
  }

  *#note(position: number): Task<void> {
    try {
      if (yield* this.#tryNote(position)) return;
    } catch (error) {
      if (!(error instanceof SystemFailure)) throw error;
    }
    this.#method = "dontcache";
    // Readahead could not be found again if the stream stopped early, so it is better not begun.
    if (this.#isOwnOpen) yield* tryFadvise(this.#file.fd, 0, 0, ADVICE.random);
  }

  *#tryNote(position: number): Task<boolean> {
    if (this.#nextNote >= this.#file.size) this.#file = yield* inspect(this.#file.fd); // It may grow.
    const { size } = this.#file;
    const end = Math.min(position + NOTE_EVERY + LEAD, size);
    const span = outward({ start: Math.max(position, this.#noted), end }, pageSize());
    const othersCold = (): Span[] =>
      [...active].flatMap((other) => other.#identity === this.#identity ? other.#cold : []);
    const earlier = othersCold();
    const cached = yield* cachedSpans(this.#file, span);
    if (!cached) return false;
    const cold = [...subtract(span, cached), ...earlier, ...othersCold()];
    const warm = subtract(span, cold.sort((a, b) => a.start - b.start));
    for (const run of subtract(span, warm)) append(this.#cold, run);
    this.#noted = Math.max(this.#noted, span.end);
    this.#nextNote = Math.min(position + NOTE_EVERY, size);
    return true;
  }

  *sweep(edge: number): Task<void> {
    const behind = this.#cold.filter(({ start }) => start < edge);
    yield* all(
      behind.map(({ start, end }) => drop(this.#file.fd, { start, end: Math.min(end, edge) })),
    );
    this.#cold = this.#cold.flatMap((run) => subtract(run, [{ start: 0, end: edge }]));
  }

  *finish(position: number): Task<void> {
    try {
      if (position < this.#file.size && this.#cold.length > 0) yield* this.#settle(position);
    } catch {
      // At worst some readahead stays.
    }
    yield* this.sweep(Infinity);
    active.delete(this);
  }

  /**
   * Waits for readahead that is under way, as such pages cannot be dropped. No call shows them on
   * every file system. But waiting for the first missing page brings a whole request if one was
   * under way, and only that page if not.
   */
  *#settle(position: number): Task<void> {
    const page = pageSize();
    const ahead = { start: alignDown(position, page), end: this.#noted };
    for (let lonely = 0, before = Infinity; lonely < 3;) {
      const missing = subtract(ahead, (yield* cachedSpans(this.#file, ahead)) ?? [ahead]);
      const bytes = missing.reduce((sum, { start, end }) => sum + end - start, 0);
      if (bytes === 0) return;
      lonely = before - bytes > page ? 0 : lonely + 1;
      before = bytes;
      yield* populate(this.#file.fd, missing[0]!.start, page, "random");
    }
  }
}
