/**
 * Goes round the watched files: it looks at each, has their new pages judged together, and drops what scans
 * have passed. A round is spread over as many turns of the event loop as it needs, about a millisecond in each.
 */

import { setImmediate } from "../../async/call_back.ts";
import { readFetched } from "../../cache/file_records.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { ProgramFiles } from "../../sys/locks/program_files.ts";
import { inBackgroundAfter } from "../../sys/process/background_timer.ts";
import { monotonicMs } from "../../sys/process/clock.ts";
import { MIN_SCAN_BYTES } from "../scan.ts";
import { FIRST_PACE, MIN_INTERVAL_MS, nextPace, TURN_MS } from "./pace.ts";
import { MAX_FILES, type Registry } from "./registry.ts";
import type { Turn, WatchedFile } from "./watched_file.ts";
import { type Account, creditOf, emptyAccount, judgeArrivals } from "./whose_pages.ts";

/** A step that does not block leaves a round that is due to one that does, which can drop output too. */
const STEP_DELAY_MS = 2;

/** The rounds of one watcher. */
export class Rounds {
  readonly #registry: Registry;
  #account: Account | undefined;
  #pace = FIRST_PACE;
  #round: Generator<void, void> | undefined;
  #turn: Turn = { blocks: () => false, isOver: () => true };
  #turnStartTime = 0;
  /** What the turns of the present round have taken, before the present turn. */
  #spentMs = 0;
  #timer: { readonly dueTime: number; cancel(): void } | undefined;
  /** The calls that wait for a whole round to begin and end, by their file. */
  #waiting: [WatchedFile, () => void][] = [];
  #waitingForThisRound: [WatchedFile, () => void][] = [];
  #isEnding = false;

  constructor(registry: Registry) {
    this.#registry = registry;
  }

  /** Has to hear of each use before its call is made. */
  noteUse(delayMs = MIN_INTERVAL_MS): void {
    if (!this.#timer && !this.#round) this.#account = emptyAccount(readFetched());
    this.#pace = { ...this.#pace, intervalMs: Math.min(this.#pace.intervalMs, MIN_INTERVAL_MS) };
    this.#runWithin(delayMs);
  }

  #runWithin(delayMs: number): void {
    const dueTime = monotonicMs() + delayMs;
    if (this.#timer && this.#timer.dueTime <= dueTime) return;
    this.#timer?.cancel();
    const run = (): void => this.#takeTurn(() => false, false);
    // A call that waits has to keep the process alive.
    if (this.#waiting.length + this.#waitingForThisRound.length > 0) {
      const timer = { dueTime: -Infinity, cancel: () => {} };
      this.#timer = timer;
      setImmediate(() => this.#timer === timer && run());
    } else {
      this.#timer = { dueTime, cancel: inBackgroundAfter(delayMs, run) };
    }
  }

  /** Takes one step after another, and lets the thread go between them whenever the turn is over. */
  *#repeat(step: () => boolean): Generator<void, void> {
    if (this.#turn.isOver()) yield;
    while (ignoreErrors(step) === false) yield;
  }

  /** With thousands of sockets a listing takes long, so it is made only for a scan that has gone quiet. */
  *#listDescriptors(files: WatchedFile[]): Generator<void, void> {
    const wanting = files.filter(({ uses }) => uses.wantsListing);
    if (wanting.length === 0 || this.#isEnding) return;
    const listing = new ProgramFiles();
    yield* this.#repeat(() => {
      while (listing.listMore() === "more") if (this.#turn.isOver()) return false;
      return true;
    });
    for (const file of wanting) file.uses.takeListing(listing);
  }

  #isWaitedFor(file: WatchedFile): boolean {
    return [...this.#waitingForThisRound, ...this.#waiting].some(([other]) => other === file);
  }

  /** In the last round no file counts as in use. A round that had begun before the end is not the last. */
  *#goRound(isLast: boolean): Generator<void, void> {
    for (const _ of this.#registry.resolveNames()) if (this.#turn.isOver()) yield;
    const before = readFetched();
    const account = this.#account ?? emptyAccount(before);
    const credit = creditOf(account, before);
    const known = [...this.#registry.files.values()];
    // Until the process has fetched something, no new page can be the program's.
    const looksAtReaders = credit >= MIN_SCAN_BYTES / 2 || before.loadsBegun > account.loadsEnded ||
      known.some((file) =>
        file.needsAccount && (file.arrivedBytes > 0 || (credit > 0 && file.needsEveryLook))
      );
    const inUse = new Set<WatchedFile>();
    let arrivedBytes = 0;
    const files: WatchedFile[] = [];
    // This takes in the uses that begin meanwhile. What they fetch would else pay for a neighbour's pages.
    for (const file of this.#registry.files.values()) {
      if (files.length === MAX_FILES) break;
      files.push(file);
      if (ignoreErrors(() => file.checkUses()) && !isLast) inUse.add(file);
      if (file.needsAccount && !looksAtReaders) continue;
      file.beginLook();
      yield* this.#repeat(() => file.look(this.#turn));
      arrivedBytes += file.arrivedBytes;
    }
    const costMs = this.#spentMs + monotonicMs() - this.#turnStartTime;

    const after = readFetched();
    const readers = files.filter(({ needsAccount }) => needsAccount);
    const readBytes = readers.reduce((sum, file) => sum + file.arrivedBytes, 0);
    const judged = judgeArrivals(account, readBytes, before, after, monotonicMs());
    if (looksAtReaders || credit < 0) this.#account = judged.account;
    for (const file of files) {
      if (this.#turn.isOver()) yield;
      if (file.uses.hasChangedSinceCheck && !isLast) inUse.add(file);
      ignoreErrors(() => file.judge(judged.verdict, after, inUse.has(file)));
      yield* this.#repeat(() => file.drop(this.#turn, this.#isWaitedFor(file)));
      const isOver = isLast ||
        !(inUse.has(file) || file.uses.hasChangedSinceCheck || file.hasLooseEnds ||
          this.#waiting.some(([other]) => other === file));
      if (isOver) ignoreErrors(() => this.#registry.remove(file, this.#turn.blocks(file)));
    }
    yield* this.#listDescriptors(files);
    this.#pace = nextPace(this.#pace, arrivedBytes, costMs);
  }

  /** Goes on with the present round, or begins one. With `isUnbounded`, it ends the round. */
  #takeTurn(blocks: Turn["blocks"], isUnbounded: boolean): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    const startTime = monotonicMs();
    this.#turnStartTime = startTime;
    this.#turn = { blocks, isOver: () => !isUnbounded && monotonicMs() > startTime + TURN_MS };
    if (!this.#round) {
      this.#waitingForThisRound = this.#waiting.splice(0);
      this.#spentMs = 0;
      this.#round = this.#goRound(this.#isEnding);
    }
    const isDone = ignoreErrors(() => this.#round!.next().done) ?? true;
    this.#spentMs += monotonicMs() - startTime;
    if (isDone) {
      this.#round = undefined;
      for (const [, resolve] of this.#waitingForThisRound.splice(0)) resolve();
    }
    if (!isDone || this.#waiting.length > 0) this.#runWithin(0);
    else if (!this.#registry.isEmpty) this.#runWithin(this.#pace.intervalMs);
  }

  /** Takes the place of the timer in a loop that lets none fire. */
  step(blocks: boolean): void {
    if (!this.#timer) return;
    const delayMs = blocks || this.#round ? 0 : STEP_DELAY_MS;
    if (monotonicMs() >= this.#timer.dueTime + delayMs) this.#takeTurn(() => blocks, blocks);
  }

  /** Begins a round in this turn. */
  runSoon(): void {
    this.#takeTurn(() => false, false);
  }

  /** Takes the timer away if no file is left. */
  restIfIdle(): void {
    if (this.#round || this.#waiting.length > 0 || !this.#registry.isEmpty) return;
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  /** Makes a whole round now, which may wait for the disk on behalf of some files. */
  runNow(blocks: Turn["blocks"]): void {
    if (this.#round) this.#takeTurn(blocks, true);
    this.#takeTurn(blocks, true);
  }

  /** Resolves once a whole round has dealt with a file whose call has ended. */
  async settle(file: WatchedFile): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#waiting.push([file, resolve]);
      this.#takeTurn(() => false, false);
    });
    await file.draining;
  }

  /** Drops what is left of all scans, on this thread, and forgets the files. */
  end(): void {
    this.#isEnding = true;
    this.runNow(() => true);
    this.#isEnding = false;
    this.#timer?.cancel();
    this.#timer = undefined;
  }
}
