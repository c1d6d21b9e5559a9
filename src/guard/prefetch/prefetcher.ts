/**
 * Loads what a guarded program is about to read, so that a slow disk has many requests in flight.
 *
 * A program that waits for the disk has its file open, so `/proc` shows where it is. `reading_order.ts`
 * says what comes next, and `payoff.ts` how much of that to load. The guard drops those pages once the
 * program has passed them. This loop runs beside the guard's own, whose rounds can take long.
 */

import { ignore } from "../../async/abort.ts";
import { sleep } from "../../async/sleep.ts";
import { REQUEST_BYTES } from "../../core/pages/look_ahead.ts";
import { alignDown, alignUp, bytesIn, intersect, MiB, type Span } from "../../core/span.ts";
import type { ProcessTree } from "../../process/process_tree.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreError } from "../../sys/errno.ts";
import type { Guard } from "../guard.ts";
import type { GuardedFile } from "../guarded_files.ts";
import {
  FIRST_PAYOFF,
  LARGE_FILE_BYTES,
  MAX_AHEAD_BYTES,
  needsCloseWatch,
  nextPayoff,
  type Reach,
  reachAhead,
} from "./payoff.ts";
import { ReadMeter } from "./read_meter.ts";
import { nextCosts, nextOrder, ORDERS } from "./reading_order.ts";
import type { Sequence, TreeLayout } from "./tree_layout.ts";

const MIN_INTERVAL_MS = 2;
const MAX_INTERVAL_MS = 20;
const INTERVAL_GROWTH = 1.5;
const MAX_FILES_AHEAD = 1024;
/** Pages that have been passed are dropped once there are this many, or after this long. */
const DROP_AFTER_BYTES = 8 * MiB;
const DROP_AFTER_MS = 100;

/** Where the program is. */
interface Place {
  readonly file: number;
  readonly offset: number;
}

/** Loads ahead of one program. */
export class Prefetcher {
  readonly #guard: Guard;
  readonly #program: ProcessTree;
  readonly #layout: TreeLayout;
  readonly #sequences: Sequence[];
  readonly #meter = new ReadMeter();
  #costs = ORDERS.map(() => 0);
  #order = 0;
  #payoff = FIRST_PAYOFF;
  #place: Place | undefined;
  #placeTime = 0;
  /** The offset in each file that the program had open at the last look. */
  #open = new Map<number, number>();
  /** For each file that the program has not passed: how far it has been asked for. */
  readonly #askedEnds = new Map<number, number>();
  /** What has been passed, and not dropped yet. */
  #passed = new Map<GuardedFile, number>();
  #passedBytes = 0;
  #dropTime = 0;
  #dropping: Promise<void> | undefined;
  #loadedBytes = 0;
  /** How much of that has been passed. It leaves out the rest of each file's last page. */
  #allPassedBytes = 0;

  constructor(guard: Guard, program: ProcessTree, layout: TreeLayout) {
    this.#guard = guard;
    this.#program = program;
    this.#layout = layout;
    this.#sequences = layout.sequences();
  }

  get #sequence(): Sequence {
    return this.#sequences[this.#order]!;
  }

  #bytesBefore({ file, offset }: Place): number {
    return this.#sequence.bytesBefore[file]! +
      Math.min(offset, this.#layout.files[file]!.size);
  }

  /** A program may have several files open. The one that leads is the furthest of the new ones. */
  #leadingPlace(open: Map<number, number>): Place | undefined {
    const { places } = this.#sequence;
    const moved = [...open].filter(([file, offset]) => this.#open.get(file) !== offset);
    const opened = moved.filter(([file]) => !this.#open.has(file));
    const [lead] = (opened.length > 0 ? opened : moved).sort(([a], [b]) => places[b]! - places[a]!);
    return lead && { file: lead[0], offset: lead[1] };
  }

  /** Lets go of a file's pages up to an offset. Returns how many bytes of those we had loaded. */
  #pass(file: number, end: number): number {
    const guarded = this.#layout.files[file]!;
    const newlyPassed = {
      start: this.#passed.get(guarded) ?? 0,
      end: Math.min(end, guarded.size),
    };
    const bytes = bytesIn(intersect(guarded.state.loaded, newlyPassed));
    if (end === Infinity) this.#askedEnds.delete(file);
    if (guarded.state.loaded.length > 0 && end > newlyPassed.start) this.#passed.set(guarded, end);
    this.#passedBytes += bytes;
    this.#allPassedBytes += bytes;
    return bytes;
  }

  /** Lets go of all that is not just ahead of the program, as also when the order has changed. */
  #passAllBehind(place: Place, open: Map<number, number>): number {
    const { places, bytesBefore } = this.#sequence;
    const farthest = this.#bytesBefore(place) + MAX_AHEAD_BYTES;
    let bytes = 0;
    for (const file of this.#askedEnds.keys()) {
      const isAhead = places[file]! >= places[place.file]! && bytesBefore[file]! <= farthest;
      if (open.has(file)) bytes += this.#pass(file, open.get(file)!);
      else if (!isAhead) bytes += this.#pass(file, Infinity);
    }
    return bytes;
  }

  #moveTo(place: Place, open: Map<number, number>): void {
    const before = this.#place;
    if (before?.file !== place.file) {
      const gaps = this.#sequences.map(({ places }) =>
        places[place.file]! - (before ? places[before.file]! : -1)
      );
      this.#costs = nextCosts(this.#costs, gaps);
      this.#order = nextOrder(this.#costs, this.#order);
    }
    const now = performance.now();
    const { readBytes, ...counts } = this.#meter.take();
    // A mount that is not local may not count what it fetches.
    const hasFetched = counts.hasFetched || this.#program.countsCalls;
    const passedLoadedBytes = this.#passAllBehind(place, open);
    if (before) {
      const passedBytes = this.#bytesBefore(place) - this.#bytesBefore(before);
      const elapsedMs = now - this.#placeTime;
      this.#payoff = nextPayoff(this.#payoff, {
        passedBytes,
        passedFiles: this.#sequence.places[place.file]! - this.#sequence.places[before.file]!,
        passedLoadedBytes,
        readBytes,
        elapsedMs,
        hasFetched,
      });
    }
    this.#place = place;
    this.#placeTime = now;
  }

  /** Resolves to whether the program has moved. */
  async #look(): Promise<boolean> {
    const open = new Map<number, number>();
    for (const reader of await this.#program.readers()) {
      const known = reader.files.flatMap(({ key, position }) => {
        const file = this.#guard.files.get(key)?.file;
        return file === undefined ? [] : [{ file, position }];
      });
      const copiedBytes = this.#meter.add(reader, known.length > 0);
      for (const { file, position } of known) open.set(file, position + copiedBytes);
    }
    const place = this.#leadingPlace(open);
    if (place) this.#moveTo(place, open);
    this.#open = open;
    return place !== undefined;
  }

  /** Returns what has not been asked for yet, within the reach from a place. */
  #spansAhead(place: Place, reach: Reach): [file: number, span: Span][] {
    const { files, places } = this.#sequence;
    const first = places[place.file]!;
    const spans: [number, Span][] = [];
    let distance = 0;
    for (const file of files.subarray(first, first + MAX_FILES_AHEAD)) {
      if (distance >= Math.max(reach.small, reach.large)) break;
      const { size, state } = this.#layout.files[file]!;
      const start = file === place.file ? Math.min(place.offset, size) : 0;
      const bytesLeft = Math.max(
        0,
        (size < LARGE_FILE_BYTES ? reach.small : reach.large) - distance,
      );
      const end = start + bytesLeft >= size ? size : alignDown(start + bytesLeft, REQUEST_BYTES);
      distance += alignUp(size - start, pageSize());
      const span = { start: Math.max(start, this.#askedEnds.get(file) ?? 0), end };
      if (span.end > span.start && state.kind !== "ignored") spans.push([file, span]);
    }
    return spans;
  }

  async #load(): Promise<void> {
    const reach = reachAhead(this.#payoff, this.#loadedBytes);
    const spans = this.#place ? this.#spansAhead(this.#place, reach) : [];
    for (const [file, { end }] of spans) this.#askedEnds.set(file, end);
    if (spans.length === 0) return;
    const asked = await this.#guard.load(
      spans.map(([file, span]) => [this.#layout.files[file]!, span]),
    );
    this.#loadedBytes += asked;
  }

  /** The drop goes on beside the loop, which must not miss the program meanwhile. */
  #dropIfDue(): void {
    const isDue = this.#passedBytes >= DROP_AFTER_BYTES ||
      performance.now() > this.#dropTime + DROP_AFTER_MS;
    if (this.#dropping || !isDue || this.#passed.size === 0) return;
    const passed = this.#passed;
    this.#passed = new Map();
    this.#passedBytes = 0;
    this.#dropTime = performance.now();
    // A window that the program is in stays whole, so the next pass starts from where this one got to.
    for (const [guarded, end] of passed) if (end < Infinity) this.#passed.set(guarded, end);
    this.#dropping = this.#guard.pass(passed).catch(ignoreError).then(() => {
      this.#dropping = undefined;
    });
  }

  /** The payoff's count of unread bytes is too high after a slow look, so this goes by the totals alone. */
  #countTotals(): void {
    for (const file of this.#askedEnds.keys()) this.#pass(file, Infinity);
    const unreadBytes = Math.max(0, this.#allPassedBytes - this.#meter.mostReadInAll());
    this.#guard.total.prefetchedPages = this.#loadedBytes / pageSize();
    this.#guard.total.unreadPages = Math.floor(unreadBytes / pageSize());
  }

  /** Works until the signal is aborted. It does not keep the process alive. */
  async run(signal: AbortSignal): Promise<void> {
    let intervalMs = MIN_INTERVAL_MS;
    let updateTime = 0;
    try {
      while (!signal.aborted) {
        if (performance.now() > updateTime + MAX_INTERVAL_MS) {
          this.#program.update();
          updateTime = performance.now();
        }
        const hasMoved = await this.#look();
        if (hasMoved) await this.#load();
        this.#dropIfDue();
        const isClose = hasMoved && needsCloseWatch(this.#payoff);
        intervalMs = isClose
          ? MIN_INTERVAL_MS
          : Math.min(INTERVAL_GROWTH * intervalMs, MAX_INTERVAL_MS);
        await sleep(intervalMs, signal, false).catch(ignore);
      }
    } finally {
      await this.#dropping;
      this.#countTotals();
    }
  }
}
