/** Decides when small output is dropped: soon, in batches, and at the latest as the process ends. */

import type { StopSignal } from "../async/abort.ts";
import { atExit } from "../async/at_exit.ts";
import { ignoreError } from "../sys/errno.ts";
import { type Identity, isSameFile } from "../sys/files/identity.ts";
import { inBackgroundAfter } from "../sys/process/background_timer.ts";
import { Queue } from "../async/queue.ts";
import { dropSmallOutput, type SmallOutput, takeSmallOutput } from "../core/io/small_output.ts";
import { closeUnnoticed } from "../sys/locks/user_file.ts";
import { monotonicMs } from "../sys/process/clock.ts";
import type { Operations } from "./operations.ts";
import { type Call, onSmallOutput, runOnWorker, runUnlessAborted } from "./pool.ts";

/** By then, the write-back of a file has usually ended. */
const WAIT_MS = 50;
const FILES_PER_BATCH = 32;
/** With more files waiting than this, the oldest are dropped at once. */
const MAX_WAITING_FILES = 3 * FILES_PER_BATCH;

/** The small output of one pool's thread. It does not keep the process alive. */
class SmallOutputQueue {
  readonly #waiting = new Queue<{ readonly output: SmallOutput; readonly time: number }>();
  readonly #batchesUnderWay = new Map<SmallOutput[], Promise<void>>();
  #hasTimer = false;

  /** Takes new output. A caller that `blocks` may never let the event loop turn, and so drops by itself. */
  add(outputs: SmallOutput[], blocks: boolean): void {
    for (const output of outputs) this.#waiting.push({ output, time: monotonicMs() });
    atExit(this.finishHere);
    while (this.#waiting.length > MAX_WAITING_FILES) {
      if (blocks) this.#dropHere(this.#takeBatch(Infinity));
      else this.#dropSoon(this.#takeBatch(Infinity));
    }
    this.#setTimer();
  }

  #setTimer(): void {
    if (this.#hasTimer || this.#waiting.length === 0) return;
    this.#hasTimer = true;
    inBackgroundAfter(WAIT_MS, () => {
      this.#hasTimer = false;
      this.#dropOlderThan(monotonicMs() - WAIT_MS);
    });
  }

  #takeBatch(latestTime: number): SmallOutput[] {
    const batch: SmallOutput[] = [];
    while (batch.length < FILES_PER_BATCH && (this.#waiting.first?.time ?? NaN) <= latestTime) {
      batch.push(this.#waiting.shift()!.output);
    }
    return batch;
  }

  #dropOlderThan(time: number): void {
    for (let batch = this.#takeBatch(time); batch.length > 0; batch = this.#takeBatch(time)) {
      this.#dropSoon(batch);
    }
    this.#setTimer();
  }

  #dropSoon(batch: SmallOutput[]): void {
    const dropping = runOnWorker("dropSmallOutput", batch).then(({ fds, left }) => {
      closeUnnoticed(fds);
      for (const output of left) this.#waiting.push({ output, time: monotonicMs() });
      this.#setTimer();
    });
    this.#batchesUnderWay.set(
      batch,
      dropping.catch(ignoreError).finally(() => this.#batchesUnderWay.delete(batch)),
    );
  }

  #dropHere(batch: SmallOutput[]): void {
    const { fds, left } = dropSmallOutput(batch);
    closeUnnoticed(fds);
    if (fds.length > 0 && left.length > 0) this.#dropHere(left);
  }

  /** Lets the waiting output of a file stay. */
  cancel(identity: Identity): void {
    for (const { output } of this.#waiting) {
      if (isSameFile(output.identity, identity)) output.spans.length = 0;
    }
  }

  /** Drops all that waits, on this thread. */
  readonly finishHere = (): void => {
    for (const batch of this.#batchesUnderWay.keys()) this.#dropHere(batch);
    while (this.#waiting.length > 0) this.#dropHere(this.#takeBatch(Infinity));
  };

  /** Drops all that waits, so that it is not dropped after a prefetch. Returns a promise if there is any. */
  finish(): Promise<unknown> | undefined {
    this.#dropOlderThan(Infinity);
    return this.#batchesUnderWay.size > 0 ? Promise.all(this.#batchesUnderWay.values()) : undefined;
  }
}

const queue = /* @__PURE__ */ new SmallOutputQueue();

function onWritten(written: SmallOutput[], blocks: boolean): void {
  queue.add(written, blocks);
}

/** Does as `runUnlessAborted` does, for an operation on a writer. Any small output that it leaves is queued. */
export function runOnWriter<Name extends keyof Operations>(
  signal: StopSignal | undefined,
  ...call: Call<Name>
): Promise<ReturnType<Operations[Name]>> {
  onSmallOutput(onWritten);
  return runUnlessAborted(signal, ...call);
}

/** Queues the small output that was written on this thread. A caller that `blocks` helps to drop it. */
export function queueSmallOutput(blocks = true): void {
  const written = takeSmallOutput();
  if (written) queue.add(written, blocks);
}

/** Drops the small output that is waiting. Returns a promise if there is any. */
export function finishSmallOutput(): Promise<unknown> | undefined {
  return queue.finish();
}

/** Drops the small output that is waiting, on this thread. */
export function finishSmallOutputHere(): void {
  queue.finishHere();
}

/** Lets the output of a file stay that is still waiting to be dropped, as the program is reading it. */
export function cancelSmallOutput(identity: Identity): void {
  queue.cancel(identity);
}
