/**
 * Gets the work on one file's pages done, in order, and never with the program's number on another thread.
 *
 * A worker uses a descriptor of our own, so that the program may close its own at any moment. Ours stays
 * open until the queue is released, as each close is a risk to the locks of the process. Where none can be
 * had, the work is done at once on this thread, as far as the caller may wait for it.
 */

import type { PagedFile } from "../core/file.ts";
import {
  type CacheWork,
  doCacheWork,
  issueTicket,
  takeBack,
  type Ticket,
} from "../core/io/cache_work.ts";
import { forgetDropBehind } from "../core/io/drop_behind.ts";
import { canUseCachestat } from "../core/pages/measure.ts";
import { ignoreError } from "../sys/errno.ts";
import { HELD_PREFIX } from "../sys/files/open.ts";
import { isOpenAs } from "../sys/files/stat.ts";
import { OwnFile } from "../sys/locks/own_file.ts";
import { runOnWorker } from "../workers/pool.ts";

/** The program is held up while more windows than this wait to be dropped. */
const MAX_BACKLOG = 1;

/** The work for one open file. */
export class CacheWorkQueue {
  /** When work was first done. Until then, a worker may still be starting. */
  firstDoneTime = Infinity;
  readonly #file: PagedFile;
  readonly #mayAlwaysWait: boolean;
  #own: OwnFile | undefined;
  /** Set once the queue has been released: whether that was inside a call that closes the file. */
  #release: { readonly isInCall: boolean } | undefined;
  #waiting: CacheWork[] = [];
  #sent: { readonly ticket: Ticket; readonly list: CacheWork[] } | undefined;
  #lastTicket: Ticket | undefined;
  /** How much of the work that is waiting or sent drops pages. */
  #backlog = 0;
  #draining: Promise<void> | undefined;

  /**
   * `file` has the program's descriptor, unless the queue is given one of our own to take over. With
   * `mayAlwaysWait`, work that no worker can take is done in full, even for a caller that does not block.
   */
  constructor(file: PagedFile, mayAlwaysWait: boolean, own?: OwnFile) {
    this.#file = file;
    this.#mayAlwaysWait = mayAlwaysWait;
    this.#own = own;
  }

  /** Opens our own descriptor if need be, and returns it if there can be one. */
  hold(): number | undefined {
    const { fd, storage, identity } = this.#file;
    // A second open on FUSE may empty the cache, and its close may end an upload.
    const mayOpen = storage !== "fuse" && !this.#release;
    if (mayOpen) this.#own ??= OwnFile.open(`${HELD_PREFIX}${fd}`, identity!);
    return this.#own?.fd;
  }

  /** Adds some work, which the next `run` starts. */
  add(work: CacheWork): void {
    this.#waiting.push(work);
    if (work.kind !== "ask") this.#backlog++;
  }

  #noteDone(list: CacheWork[]): void {
    this.#backlog -= list.filter(({ kind }) => kind !== "ask").length;
  }

  /** Settles the work that was sent. What the worker has not begun goes back to the front of the queue. */
  #recall(): void {
    if (!this.#sent) return;
    const { ticket, list } = this.#sent;
    this.#sent = undefined;
    if (takeBack(ticket)) this.#waiting = [...list, ...this.#waiting];
    else this.#noteDone(list);
  }

  #runHere(blocks: boolean): void {
    this.#recall();
    const list = this.#waiting.splice(0);
    // Without cachestat, write-back is watched through a mapping, which needs a descriptor that can read.
    if (!canUseCachestat(this.#file) && list.some(({ kind }) => kind === "write")) this.hold();
    const mustNotWait = !blocks && !this.#mayAlwaysWait;
    const file = { ...this.#file, fd: this.#own?.fd ?? this.#file.fd, mustNotWait };
    this.firstDoneTime = 0;
    this.#noteDone(list);
    if (list.length === 0) return;
    if (isOpenAs(file.fd, file.identity!)) doCacheWork(file, list);
    else for (const work of list) if ("state" in work) forgetDropBehind(work.state);
  }

  async #drain(): Promise<void> {
    do {
      const { word = new SharedArrayBuffer(4), number = 0 } = this.#lastTicket ?? {};
      const sent = { ticket: issueTicket(word, number + 1), list: this.#waiting.splice(0) };
      const file = { ...this.#file, fd: this.#own!.fd };
      this.#lastTicket = sent.ticket;
      this.#sent = sent;
      await runOnWorker("doSentCacheWork", sent.ticket, file, sent.list).catch(ignoreError);
      this.#recall();
      this.firstDoneTime = Math.min(this.firstDoneTime, performance.now());
    } while (this.hasWaitingWork);
    this.#draining = undefined;
    this.#closeIfDone();
  }

  /** Whether some work has been added, and not started. */
  get hasWaitingWork(): boolean {
    return this.#waiting.length > 0;
  }

  /** Starts the work that has been added. A caller that `blocks` has it done before this returns. */
  run(blocks: boolean): void {
    if (!this.hasWaitingWork) return;
    if (blocks || this.hold() === undefined) this.#runHere(blocks);
    else this.#draining ??= this.#drain();
  }

  #closeIfDone(): void {
    if (!this.#release || this.#sent || this.hasWaitingWork) return;
    if (this.#release.isInCall) this.#own?.closeInCall();
    else this.#own?.[Symbol.dispose]();
    this.#own = undefined;
  }

  /**
   * Closes our own descriptor once all the work is done. A caller that `blocks` has both done now. With
   * `isInCall`, the runtime closes the same file in the call that is under way.
   */
  release(blocks: boolean, isInCall: boolean): void {
    this.#release = { isInCall };
    if (blocks) this.#runHere(true);
    this.#closeIfDone();
  }

  /** Gives up the writes that no worker has begun, and waits for the others. Returns whether any was given up. */
  cancel(): boolean {
    this.#recall();
    const givenUp = this.#waiting.splice(0);
    this.#noteDone(givenUp);
    this.#closeIfDone();
    return givenUp.length > 0;
  }

  /** Resolves once all the work is done. It is undefined if that is so already. */
  get drained(): Promise<void> | undefined {
    return this.#draining;
  }

  /** Whether the program is so far ahead that it has to wait. */
  get isBehind(): boolean {
    return this.#backlog > MAX_BACKLOG;
  }
}
