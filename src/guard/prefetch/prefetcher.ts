/**
 * Loads what a guarded program is about to read, so that a slow disk has many requests in flight.
 *
 * A program that waits for the disk has its file open, so `/proc` shows where it is. `order_learner.ts`
 * says what comes next, and `payoff.ts` how much of that to load. Where no order fits, `nearby_files.ts`
 * chooses. This loop runs beside the guard's own, whose rounds can take long.
 */

import { ignore } from "../../async/abort.ts";
import { sleep } from "../../async/sleep.ts";
import { REQUEST_BYTES } from "../../core/pages/look_ahead.ts";
import { alignDown, alignUp, type Span } from "../../core/span.ts";
import type { ProcessTree } from "../../process/process_tree.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import type { Guard } from "../guard.ts";
import { LoadedFiles } from "./loaded_files.ts";
import { NearbyFiles } from "./nearby_files.ts";
import { OrderLearner } from "./order_learner.ts";
import {
  FIRST_PAYOFF,
  LARGE_FILE_BYTES,
  MAX_AHEAD_BYTES,
  needsCloseWatch,
  needsDisk,
  nextPayoff,
  reachAhead,
} from "./payoff.ts";
import { ReadMeter } from "./read_meter.ts";
import { TOP, type TreeLayout } from "./tree_layout.ts";

const MIN_INTERVAL_MS = 2;
const MAX_INTERVAL_MS = 20;
const INTERVAL_GROWTH = 1.5;
const MAX_FILES_AHEAD = 1024;

/** Where the program is. */
interface Place {
  readonly file: number;
  readonly offset: number;
}

/** A new place, and how far on from the last one it is. Both figures are negative for a jump. */
interface Move {
  readonly place: Place;
  readonly passedFiles: number;
  readonly passedBytes: number;
}

/** Loads ahead of one program. */
export class Prefetcher {
  readonly #guard: Guard;
  readonly #program: ProcessTree;
  readonly #layout: TreeLayout;
  readonly #learner: OrderLearner;
  readonly #nearby: NearbyFiles;
  readonly #loaded: LoadedFiles;
  readonly #meter = new ReadMeter();
  #payoff = FIRST_PAYOFF;
  #place: Place = { file: TOP, offset: 0 };
  #placeTime = 0;
  /** The offset in each file that the program had open at the last look. */
  #open = new Map<number, number>();
  /** For each file that the program has not passed in its order: how far it has been asked for. */
  readonly #askedEnds = new Map<number, number>();

  constructor(guard: Guard, program: ProcessTree, layout: TreeLayout) {
    this.#guard = guard;
    this.#program = program;
    this.#layout = layout;
    this.#learner = new OrderLearner(layout);
    this.#nearby = new NearbyFiles(layout);
    this.#loaded = new LoadedFiles(guard, layout);
  }

  /** Resolves to the offset in each file that the program has open. */
  async #look(): Promise<Map<number, number>> {
    const open = new Map<number, number>();
    for (const reader of await this.#program.readers()) {
      const known = reader.files.flatMap(({ stat, position }) => {
        const file = this.#layout.find(stat);
        return file === undefined ? [] : [{ file, position }];
      });
      const copiedBytes = this.#meter.add(reader, known.length > 0);
      for (const { file, position } of known) {
        open.set(file, Math.min(position + copiedBytes, this.#layout.sizeOf(file)));
      }
    }
    return open;
  }

  /** A program may have several files open. The one that leads is the furthest of the new ones. */
  #moveOf(open: Map<number, number>): Move | undefined {
    const before = this.#place;
    const moved = [...open.keys()].filter((file) => this.#open.get(file) !== open.get(file));
    const opened = moved.filter((file) => !this.#open.has(file));
    const files = opened.length > 0 ? opened : moved;
    if (files.length === 0) return undefined;
    const advance = files.includes(before.file)
      ? { file: before.file, gap: 0, bytes: 0 }
      : this.#learner.step(before.file, files);
    const file = advance?.file ?? files[0]!;
    const place = { file, offset: open.get(file)! };
    if (!advance) return { place, passedFiles: -1, passedBytes: -1 };
    const passedBytes = advance.bytes + place.offset - before.offset;
    return { place, passedFiles: advance.gap, passedBytes };
  }

  /** Returns the files that are just ahead of the program, each with how many bytes lie before it. */
  #filesAhead(): Map<number, number> {
    const files = new Map<number, number>();
    let distance = -this.#place.offset;
    this.#learner.sequence.visitFrom(this.#place.file, (file) => {
      files.set(file, distance);
      distance += alignUp(this.#layout.sizeOf(file), pageSize());
      return files.size < MAX_FILES_AHEAD && distance <= MAX_AHEAD_BYTES;
    });
    return files;
  }

  /** Lets go of all that is not just ahead of the program. Returns how many bytes of that we had loaded. */
  #passAllBut(ahead: Map<number, number>): number {
    let bytes = 0;
    for (const file of this.#askedEnds.keys()) {
      const end = this.#open.get(file) ?? (ahead.has(file) ? 0 : Infinity);
      if (end > 0) bytes += this.#loaded.pass(file, end);
      if (end === Infinity) this.#askedEnds.delete(file);
    }
    return bytes;
  }

  /** Returns what has not been asked for yet, within the reach from the program's place. */
  #spansInOrder(ahead: Map<number, number>): [file: number, span: Span][] {
    const reach = reachAhead(this.#payoff, this.#loaded.loadedBytes);
    const spans: [number, Span][] = [];
    for (const [file, distance] of ahead) {
      const size = this.#layout.sizeOf(file);
      const reachedEnd = (size < LARGE_FILE_BYTES ? reach.small : reach.large) - distance;
      const start = Math.max(-distance, this.#askedEnds.get(file) ?? 0);
      const end = reachedEnd >= size ? size : alignDown(reachedEnd, REQUEST_BYTES);
      if (end <= start) continue;
      spans.push([file, { start, end }]);
      this.#askedEnds.set(file, end);
    }
    return spans;
  }

  #spansNearby(): [file: number, span: Span][] {
    const files = needsDisk(this.#payoff) ? this.#nearby.choose([...this.#open.keys()]) : [];
    return files.map((file) => [file, { start: 0, end: this.#layout.sizeOf(file) }]);
  }

  async #follow({ place, passedFiles, passedBytes }: Move): Promise<void> {
    const isFirst = this.#place.file === TOP;
    const elapsedMs = performance.now() - this.#placeTime;
    this.#place = place;
    this.#placeTime += elapsedMs;
    const { isLost } = this.#learner;
    const ahead = isLost ? new Map() : this.#filesAhead();
    const passedLoadedBytes = this.#passAllBut(ahead);
    const { readBytes, fetchedBytes } = this.#meter.take();
    // A mount that is not local may not count what it fetches.
    const hasFetched = fetchedBytes > 0 || this.#program.countsCalls;
    const step = { passedBytes, passedFiles, passedLoadedBytes, readBytes, elapsedMs, hasFetched };
    if (!isFirst) this.#payoff = nextPayoff(this.#payoff, step);

    this.#nearby.count({ open: [...this.#open.keys()], readBytes, fetchedBytes });
    await this.#loaded.load(isLost ? this.#spansNearby() : this.#spansInOrder(ahead));
    for (const file of this.#nearby.release()) this.#loaded.pass(file, Infinity);
  }

  /** The payoff's count of unread bytes is too high after a slow look, so this goes by the totals alone. */
  #countTotals(): void {
    const loaded = this.#loaded;
    for (const file of [...this.#askedEnds.keys(), ...this.#nearby.release(0)]) {
      loaded.pass(file, Infinity);
    }
    const unreadBytes = Math.max(0, loaded.passedBytes - this.#meter.mostReadInAll());
    this.#guard.total.prefetchedPages = loaded.loadedBytes / pageSize();
    this.#guard.total.unreadPages = Math.floor(unreadBytes / pageSize());
  }

  /** Works until the signal is aborted, or the guard gives its layout up. It does not keep the process alive. */
  async run(signal: AbortSignal): Promise<void> {
    let intervalMs = MIN_INTERVAL_MS;
    let updateTime = 0;
    try {
      while (!signal.aborted && this.#guard.layout) {
        if (performance.now() > updateTime + MAX_INTERVAL_MS) {
          this.#program.update();
          updateTime = performance.now();
        }
        const open = await this.#look();
        const move = this.#moveOf(open);
        this.#open = open;
        if (move) await this.#follow(move);
        this.#loaded.dropIfDue();
        const isClose = move && needsCloseWatch(this.#payoff, this.#learner.isLost);
        intervalMs = isClose
          ? MIN_INTERVAL_MS
          : Math.min(INTERVAL_GROWTH * intervalMs, MAX_INTERVAL_MS);
        await sleep(intervalMs, signal, false).catch(ignore);
      }
    } finally {
      await this.#loaded.dropping;
      this.#countTotals();
    }
    if (!signal.aborted) await this.#guard.passAllLoaded();
  }
}
