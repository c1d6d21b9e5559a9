/**
 * Gets a follower's work done, in order, and never with the user's number on another thread.
 *
 * While a worker has work, the queue has an open file of its own. So the user may close theirs at any
 * moment, and a write error that we meet is still there for their `fsync` to report. Where no second
 * open can be had, the work is done at once on this thread.
 */

import { ignore } from "../async/abort.ts";
import { watchKeptDescriptors } from "../async/kept_watch.ts";
import type { PagedFile } from "../core/file.ts";
import { type CacheWork, doCacheWork } from "../core/io/cache_work.ts";
import { forgetDropBehind } from "../core/io/drop_behind.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { HELD_PREFIX } from "../sys/files/open.ts";
import { isOpenAs } from "../sys/files/stat.ts";
import { closeFile, openForReading } from "../sys/locks/user_file.ts";
import { runOnWorker } from "../workers/pool.ts";

/** The program is held up while more windows than this wait to be dropped. */
const MAX_BACKLOG = 1;

/** The work for one open file. */
export class CacheWorkQueue {
  /** When work was first done. Until then, a worker may still be starting. */
  firstDoneTime = Infinity;
  readonly #file: PagedFile;
  #ownFd: number | undefined;
  #isPinned = false;
  #waiting: CacheWork[] = [];
  #sent: CacheWork[] = [];
  #draining: Promise<void> | undefined;

  /** `file` has the user's descriptor. */
  constructor(file: PagedFile) {
    this.#file = file;
  }

  #open(): number | undefined {
    const { fd, storage, identity } = this.#file;
    // A second open on FUSE may empty the cache, and its close may end an upload.
    if (this.#ownFd !== undefined || storage === "fuse" || !isOpenAs(fd, identity!)) {
      return this.#ownFd;
    }
    this.#ownFd = ignoreErrors(() => openForReading(`${HELD_PREFIX}${fd}`));
    return this.#ownFd;
  }

  #closeIfIdle(): void {
    if (this.#ownFd === undefined || this.#draining || this.#isPinned) return;
    closeFile(this.#ownFd);
    this.#ownFd = undefined;
    watchKeptDescriptors();
  }

  /** Keeps our own descriptor open until `unpin`, and returns it if there can be one. */
  pin(): number | undefined {
    this.#isPinned = true;
    return this.#open();
  }

  unpin(): void {
    this.#isPinned = false;
    this.#closeIfIdle();
  }

  /** Adds some work. `run` has to follow in the same turn. */
  add(work: CacheWork): void {
    this.#waiting.push(work);
  }

  #runHere(list: CacheWork[]): void {
    this.firstDoneTime = 0;
    const needsOwn = list.some(({ kind }) => kind === "write");
    const own = needsOwn ? this.#open() : this.#ownFd;
    if (own !== undefined) doCacheWork({ ...this.#file, fd: own }, list, false);
    else if (isOpenAs(this.#file.fd, this.#file.identity!)) doCacheWork(this.#file, list, true);
    else for (const work of list) if ("state" in work) forgetDropBehind(work.state);
    this.#closeIfIdle();
  }

  async #drain(fd: number): Promise<void> {
    while (this.#waiting.length > 0) {
      this.#sent = this.#waiting.splice(0);
      await runOnWorker("doCacheWork", { ...this.#file, fd }, this.#sent, false).catch(ignore);
      this.#sent = [];
      this.firstDoneTime = Math.min(this.firstDoneTime, performance.now());
    }
    this.#draining = undefined;
    this.#closeIfIdle();
  }

  /** Starts the work that has been added. A caller that `blocks` has it done before this returns. */
  run(blocks: boolean): void {
    if (this.#waiting.length === 0) return;
    // Pages that a worker is just asking for would come in after the last drop.
    const mustFollowWorker = this.#sent.some(({ kind }) => kind === "ask") &&
      this.#waiting.some(({ kind }) => kind === "finish");
    if (blocks && !mustFollowWorker) {
      // A write step can be taken twice, so the caller need not rely on the worker for it.
      const unconfirmed = this.#sent.filter(({ kind }) => kind === "write");
      this.#sent = this.#sent.filter(({ kind }) => kind !== "write");
      return this.#runHere([...unconfirmed, ...this.#waiting.splice(0)]);
    }
    const own = this.#open();
    if (own === undefined) this.#runHere(this.#waiting.splice(0));
    else this.#draining ??= this.#drain(own);
  }

  /** Resolves once all the work is done. It is undefined if that is so already. */
  get drained(): Promise<void> | undefined {
    return this.#draining;
  }

  /** Whether the program is so far ahead that it has to wait. */
  get isBehind(): boolean {
    if (!this.#draining) return false;
    return [...this.#sent, ...this.#waiting].filter(({ kind }) => kind !== "ask").length >
      MAX_BACKLOG;
  }
}
