/**
 * A follower looks after the cache of one descriptor that somebody else reads or writes. Before a read
 * it notes what is cold. Behind reads and writes it drops, and on a slow device it looks ahead.
 *
 * It never moves a byte, and none of its methods throws. It uses the user's number only on this thread,
 * and leaves all that can wait for the device to its `CacheWorkQueue`.
 */

import constants from "node:constants";
import { ignore } from "../async/abort.ts";
import { atExit } from "../async/at_exit.ts";
import { after } from "../async/call_back.ts";
import { needsNoServer } from "../sys/files/mounts.ts";
import { inBackgroundAfter } from "../sys/process/background_timer.ts";
import { toPagedFile } from "../core/file.ts";
import { pathOfDescriptor } from "../core/io/small_output.ts";
import { MiB } from "../core/span.ts";
import { ignoreError, ignoreErrors } from "../sys/errno.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { isSameFile } from "../sys/files/identity.ts";
import { isAppending, seek, statusFlags } from "../sys/files/open.ts";
import { isOpenAs, statFd } from "../sys/files/stat.ts";
import { knownStorageOf } from "../sys/files/storage.ts";
import { queueSmallOutput } from "../workers/small_output_queue.ts";
import { CacheWorkQueue } from "./cache_work_queue.ts";
import { type FollowOptions, isLargeEnough, policyFor } from "./file_policy.ts";
import { ReadRun } from "./read_run.ts";
import type { Call, Run, RunContext } from "./run.ts";
import { continuesRun, isWorthNoting } from "./scan.ts";
import { WriteRun } from "./write_run.ts";

/** A descriptor may be read at this many places by turns, as an archive's is. */
const MAX_RUNS = 4;
/** Runs with a call under way cannot be ended. Beyond this many, a call is not followed. */
const MAX_BUSY_RUNS = 64;
/** A file that is not followed is looked at again after this much, as it may have grown. */
const LOOK_AGAIN_AFTER_BYTES = MiB;
/** The number of a file that is excluded may still come to be another file's, out of our sight. */
const LOOK_AGAIN_AT_EXCLUDED_AFTER_BYTES = 256 * MiB;
/** A reader that has paused for this long lets go of its pages, so that it holds up no other. */
const REST_AFTER_MS = 1000;

/** The followers that have something left to do. */
const active = new Set<Follower>();
let hasRestTimer = false;

function finishAll(): void {
  for (const follower of active) follower.end(true);
}

function watchForRests(): void {
  if (hasRestTimer || active.size === 0) return;
  hasRestTimer = true;
  inBackgroundAfter(REST_AFTER_MS, () => {
    hasRestTimer = false;
    for (const follower of active) follower.restIfIdle();
    watchForRests();
  });
}

/** The follower of one descriptor. */
export class Follower {
  readonly #fd: number;
  readonly #options: FollowOptions;
  /** It is unset while the file is not followed. */
  #context: RunContext | undefined;
  #appends = false;
  #bytesUntilLook = 0;
  /** From the one that was used longest ago. */
  #runs: Run[] = [];
  /** The latest calls in order, if they are in no run. */
  #trailStart = 0;
  #trailEnd = -Infinity;
  #shortRuns = 0;
  #hasMoved = false;
  /** Set once the program has begun to close the descriptor. */
  #isClosing = false;
  /** How many callbacks are being held, and the wait of the last. */
  #heldCallbacks = 0;
  #lastHold: Promise<unknown> | undefined;

  constructor(fd: number, options: FollowOptions) {
    this.#fd = fd;
    this.#options = options;
  }

  #look(direction: Run["direction"]): void {
    const options = this.#options;
    this.#bytesUntilLook = LOOK_AGAIN_AFTER_BYTES;
    const stat = statFd(this.#fd, true);
    const isTooSmall = stat.kind === "file" && !isLargeEnough(options, stat.size);
    if (!hasPages(stat.kind) || (direction === "read" && isTooSmall)) return;
    const isStandIn = options.policy === "all";
    const storage = knownStorageOf(stat) ?? (needsNoServer(stat) ? "disk" : undefined);
    // To ask a mount for its type would be to wait for its server.
    if (!storage && !isStandIn && stat.kind === "file") return;
    const file = toPagedFile(this.#fd, stat, undefined, storage);
    if (file.storage === "memory" || statusFlags(this.#fd) & constants.O_DIRECT!) return;
    const path = options.exclusionOf ? pathOfDescriptor(this.#fd) ?? "" : "";
    const filePolicy = policyFor(options, path, stat);
    if (!filePolicy) {
      this.#bytesUntilLook = LOOK_AGAIN_AT_EXCLUDED_AFTER_BYTES;
      return;
    }
    const queue = new CacheWorkQueue(file, isStandIn);
    this.#context = { file, policy: options.policy, filePolicy, queue };
    this.#appends = isAppending(this.#fd);
  }

  /** Returns where a call begins that gives no offset, or whose offset the kernel ignores. */
  #position(direction: Run["direction"]): number {
    const isAppend = this.#appends && direction === "write";
    return isAppend ? statFd(this.#fd, true).size : seek(this.#fd, 0, "current");
  }

  #findRun(direction: Run["direction"], start: number): Run | undefined {
    const runs = this.#runs;
    for (let index = runs.length - 1; index >= 0; index--) {
      const run = runs[index]!;
      if (!continuesRun(run.end, start) || run.direction !== direction) continue;
      if (index < runs.length - 1) runs.push(...runs.splice(index, 1));
      return run;
    }
    return undefined;
  }

  #startRun(direction: Run["direction"], start: number, limit: number): Run | undefined {
    const context = this.#context!;
    const stat = statFd(this.#fd, true);
    // The descriptor has been closed out of our sight, and its number is in use again.
    if (!isSameFile(stat, context.file.identity!)) {
      this.end(false);
      this.#look(direction);
      return this.#context && this.#startRun(direction, start, limit);
    }
    if (stat.kind === "file") context.file.size = stat.size;
    const spare = this.#runs.length < MAX_RUNS ? -1 : this.#runs.findIndex(({ isBusy }) => !isBusy);
    if (spare >= 0) this.#runs.splice(spare, 1)[0]!.finish();
    if (this.#runs.length >= MAX_BUSY_RUNS) return undefined;
    const run = direction === "read"
      ? new ReadRun(context, start, limit)
      : new WriteRun(context, start);
    this.#runs.push(run);
    this.#shortRuns++;
    this.#trailEnd = -Infinity;
    return run;
  }

  #runFor(
    direction: Run["direction"],
    start: number,
    size: number,
    limit: number,
  ): Run | undefined {
    const run = this.#findRun(direction, start);
    if (run) return run;
    if (!continuesRun(this.#trailEnd, start)) this.#trailStart = start;
    this.#trailEnd = start + size;
    const isWorthIt = isWorthNoting(
      this.#options.policy,
      start + size - this.#trailStart,
      this.#shortRuns,
    );
    return isWorthIt ? this.#startRun(direction, start, limit) : undefined;
  }

  /**
   * Starts to follow a call that is about to be made. With an `offset` of null, the call uses the file's position. A caller
   * that `blocks` is a `Sync` function. `bytesLeft` says how far the reads will go, if that is known.
   */
  begin(
    direction: Run["direction"],
    offset: number | null,
    size: number,
    blocks: boolean,
    bytesLeft = Infinity,
  ): Call | undefined {
    try {
      if (!this.#context) {
        if (this.#bytesUntilLook <= 0) this.#look(direction);
        this.#bytesUntilLook -= size;
        if (!this.#context) return undefined;
      }
      if (direction === "write" && this.#context.filePolicy.record.isWatchedOutput) {
        return undefined;
      }
      const isAtPosition = offset === null || (this.#appends && direction === "write");
      const start = isAtPosition ? this.#position(direction) : offset;
      if (direction === "read") this.#context.filePolicy.noteRead([{ start, end: start + size }]);
      const run = start >= 0 && size > 0 && this.#runFor(direction, start, size, start + bytesLeft);
      if (!run) return undefined;
      const call = run.begin({ start, end: start + size });
      this.#context.filePolicy.record.followedCalls++;
      this.#hasMoved = true;
      active.add(this);
      watchForRests();
      this.#context.queue.run(blocks);
      return call;
    } catch (error) {
      return ignoreError(error);
    }
  }

  /** Takes the end of a call, with the bytes that it has moved. */
  complete(call: Call, bytes: number, blocks: boolean): void {
    const queue = this.#context?.queue;
    if (!queue || !this.#runs.includes(call.run)) return;
    ignoreErrors(() => {
      call.run.complete(call, bytes);
      if (call.run.isScan) this.#shortRuns = 0;
      queue.run(blocks);
      atExit(finishAll);
    });
  }

  /** Whether a callback of this descriptor may have to wait, and so has to go through `passOn`. */
  get mayHoldCallbacks(): boolean {
    return this.#context !== undefined;
  }

  /**
   * Calls the program back: at once, unless it has to wait for pages to be dropped or for `waiting`. A
   * callback never overtakes one that is being held.
   */
  passOn(callback: () => void, waiting?: Promise<void>): void {
    const queue = this.#context?.queue;
    if (queue?.isBehind) waiting ??= queue.drained;
    if (!waiting && this.#heldCallbacks === 0) return callback();
    this.#heldCallbacks++;
    this.#lastHold = Promise.all([this.#lastHold, waiting]).then(ignore);
    after(this.#lastHold, () => {
      this.#heldCallbacks--;
      callback();
    });
  }

  /** Takes a step on each of some runs, and starts the work that comes of it. */
  #settle<Kind extends Run>(runs: Kind[], step: (run: Kind) => void, blocks: boolean): void {
    const { file, queue } = this.#context!;
    if (!isOpenAs(file.fd, file.identity!)) {
      // The descriptor has been closed out of our sight, and its number may be another file's by now.
      for (const run of this.#runs.splice(0)) run.forget();
      return;
    }
    for (const run of runs) ignoreErrors(() => step(run));
    ignoreErrors(() => queue.run(blocks));
    ignoreErrors(() => queueSmallOutput(blocks));
  }

  /** Lets the reads rest if no call has come since the last time. It is called once a second. */
  restIfIdle(): void {
    const resting = this.#runs.filter((run): run is ReadRun =>
      run instanceof ReadRun && run.holdsWindows && !run.isBusy
    );
    if (!this.#hasMoved) this.#settle(resting, (run) => run.rest(), false);
    if (this.#runs.length === 0) this.end(false);
    this.#hasMoved = false;
  }

  /** Deals with the pages of all calls so far. Returns a promise if that has not been done yet. */
  flush(blocks: boolean): Promise<void> | undefined {
    const context = this.#context;
    if (!context) return undefined;
    if (this.#runs.length > 0) {
      this.#settle(this.#runs, (run) => run.finish(), blocks);
      if (isLargeEnough(this.#options, context.file.size)) context.filePolicy.report();
    }
    this.#runs = [];
    return context.queue.drained;
  }

  /**
   * Hears that the program is about to close the descriptor. If that close does not block, `end` comes after
   * it, so that it is never delayed. The follower then goes on with a descriptor of its own.
   */
  beforeClose(blocks: boolean): void {
    this.#isClosing = true;
    const context = this.#context;
    if (!context || blocks) return;
    const mayHaveWork = this.#runs.some((run) => run.direction === "read" || run.isScan);
    const own = mayHaveWork ? ignoreErrors(() => context.queue.hold()) : undefined;
    if (own === undefined) this.flush(false);
    else context.file.fd = own;
  }

  /** Deals with all that is left, and lets go of the file. Returns a promise if that has not been done yet. */
  end(blocks: boolean): Promise<void> | undefined {
    const flushing = this.flush(blocks);
    ignoreErrors(() => this.#context?.queue.release(blocks, this.#isClosing));
    this.#context = undefined;
    this.#bytesUntilLook = 0;
    active.delete(this);
    return flushing;
  }
}
