/**
 * A follower looks after the cache of one descriptor that somebody else reads or writes. Before a read
 * it notes what is cold. Behind reads and writes it drops, and on a slow device it looks ahead.
 *
 * It never moves a byte, and none of its methods throws. It uses the user's number only on this thread,
 * and leaves all that can wait for the device to its `CacheWorkQueue`.
 */

import constants from "node:constants";
import { atExit } from "../async/at_exit.ts";
import { inBackgroundAfter } from "../async/background_timer.ts";
import { type PagedFile, toPagedFile } from "../core/file.ts";
import { pathOfDescriptor } from "../core/io/small_output.ts";
import { MiB } from "../core/span.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { isSameFile } from "../sys/files/identity.ts";
import { isAppending, seek, statusFlags } from "../sys/files/open.ts";
import { isOpenAs, type Stat, statFd } from "../sys/files/stat.ts";
import { knownStorageOf } from "../sys/files/storage.ts";
import { afterWorkOnThisThread } from "../workers/pool.ts";
import { CacheWorkQueue } from "./cache_work_queue.ts";
import { ReadRun } from "./read_run.ts";
import type { Call, Run, RunContext } from "./run.ts";
import { continuesRun, isWorthNoting, type Policy } from "./scan.ts";
import { WriteRun } from "./write_run.ts";

/** A descriptor may be read at this many places by turns, as an archive's is. */
const MAX_RUNS = 4;
/** A file that is not followed is looked at again after this much, as it may have grown. */
const LOOK_AGAIN_AFTER_BYTES = MiB;
/** A reader that has paused for this long lets go of its pages, so that it holds up no other. */
const REST_AFTER_MS = 1000;

/** Which files to follow, and what to drop of them. */
export interface FollowOptions {
  readonly policy: Policy;
  /** Whether to follow the file at an absolute path. Without this, all are followed. */
  readonly isWanted?: (path: string) => boolean;
}

/** Describes an open file without asking a file server, unless it is of no concern. */
export function fileToFollow(
  fd: number,
  stat: Stat,
  { isWanted }: FollowOptions,
): PagedFile | undefined {
  if (!hasPages(stat.kind)) return undefined;
  const file = toPagedFile(fd, stat, undefined, knownStorageOf(stat));
  if (file.storage === "memory" || statusFlags(fd) & constants.O_DIRECT!) return undefined;
  return !isWanted || isWanted(pathOfDescriptor(fd) ?? "") ? file : undefined;
}

/** The followers that have something left to do. */
const active = new Set<Follower>();
let hasRestTimer = false;

function finishAll(): void {
  for (const follower of active) follower.finish(true);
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

  constructor(fd: number, options: FollowOptions) {
    this.#fd = fd;
    this.#options = options;
  }

  #look(direction: Run["direction"]): void {
    const { policy } = this.#options;
    this.#bytesUntilLook = LOOK_AGAIN_AFTER_BYTES;
    const stat = statFd(this.#fd, true);
    const isTooSmall = policy !== "all" && stat.kind === "file" && stat.size < policy.minSize;
    const file = direction === "read" && isTooSmall
      ? undefined
      : fileToFollow(this.#fd, stat, this.#options);
    if (!file) return;
    this.#context = { file, policy, queue: new CacheWorkQueue(file) };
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
      this.forget();
      this.#look(direction);
      return this.#context && this.#startRun(direction, start, limit);
    }
    if (stat.kind === "file") context.file.size = stat.size;
    const spare = this.#runs.length < MAX_RUNS ? -1 : this.#runs.findIndex(({ isBusy }) => !isBusy);
    if (spare >= 0) this.#runs.splice(spare, 1)[0]!.finish();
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
   * Has to come before a call. With an `offset` of null, that call uses the file's position. A caller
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
      const isAtPosition = offset === null || (this.#appends && direction === "write");
      const start = isAtPosition ? this.#position(direction) : offset;
      const run = start >= 0 && size > 0 && this.#runFor(direction, start, size, start + bytesLeft);
      if (!run) return undefined;
      const call = run.begin({ start, end: start + size });
      this.#hasMoved = true;
      active.add(this);
      watchForRests();
      this.#context.queue.run(blocks);
      return call;
    } catch {
      return undefined;
    }
  }

  /** Has to come after the call. Returns a promise if its caller has to wait for pages to be dropped. */
  end(call: Call, bytes: number, blocks: boolean): Promise<void> | undefined {
    const queue = this.#context?.queue;
    if (!queue || !this.#runs.includes(call.run)) return undefined;
    try {
      call.run.complete(call, bytes);
      if (call.run.isScan) this.#shortRuns = 0;
      queue.run(blocks);
      atExit(finishAll);
    } catch {
      return undefined;
    }
    return queue.isBehind ? queue.drained : undefined;
  }

  #finishRuns(runs: Run[], blocks: boolean): void {
    const { file, queue } = this.#context!;
    if (!isOpenAs(file.fd, file.identity!)) return this.forget();
    for (const run of runs) ignoreErrors(() => run.finish());
    ignoreErrors(() => queue.run(blocks));
    ignoreErrors(() => afterWorkOnThisThread(blocks));
  }

  /** Is called once a second. */
  restIfIdle(): void {
    const resting = this.#runs.filter((run) =>
      run instanceof ReadRun && run.holdsWindows && !run.isBusy
    );
    if (!this.#hasMoved) this.#finishRuns(resting, false);
    this.#hasMoved = false;
  }

  /** Deals with all that is left. Returns a promise if that has not been done yet. */
  finish(blocks: boolean): Promise<void> | undefined {
    const queue = this.#context?.queue;
    if (this.#runs.length > 0) this.#finishRuns(this.#runs, blocks);
    this.#runs = [];
    active.delete(this);
    return queue?.drained;
  }

  /**
   * Has to come just before an asynchronous close, which is thus never delayed. Returns the function to
   * call after that close, which does as `finish` does.
   */
  prepareClose(): () => Promise<void> | undefined {
    const context = this.#context;
    const mayHaveWork = this.#runs.some((run) => run.direction === "read" || run.isScan);
    const own = mayHaveWork ? context!.queue.pin() : undefined;
    if (own === undefined) {
      const finishing = this.finish(false);
      return () => finishing;
    }
    context!.file.fd = own;
    return () => {
      const finishing = this.finish(false);
      context!.queue.unpin();
      return finishing;
    };
  }

  /** Gives up without touching the file, whose number may be another file's by now. */
  forget(): void {
    for (const run of this.#runs.splice(0)) run.forget();
    this.#context = undefined;
    this.#bytesUntilLook = 0;
    active.delete(this);
  }
}
