/** One worker thread, and the requests that it has been sent. */
import type { Thread } from "../../runtimes/runtime.ts";
import type { SmallOutput } from "../core/io/small_output.ts";
import { reportDefect } from "../sys/defects.ts";
import { deserializeError, type SerializedError, SystemError } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { inBackgroundAfter } from "../sys/process/background_timer.ts";
import { claimWorker, createIdleExit, type IdleExit, releaseWorker } from "./idle_exit.ts";
import type { Needs } from "./needs.ts";
import type { WorkerMessage } from "./operations.ts";
import { PROGRAM } from "./program.ts";
import { createTurns, takeBackTurns } from "./turns.ts";

/** A worker counts as stuck once one request has taken this long. */
const STUCK_AFTER_MS = 100;
const EXTRA_IDLE_TIMEOUT_MS = 250;

/** A call of an operation that has not been answered yet. */
export interface WorkerRequest {
  readonly message: WorkerMessage;
  readonly needs: Needs;
  /** When it was made, by `performance.now()`. */
  readonly time: number;
  resolve(result: unknown): void;
  reject(error: unknown): void;
  /** Called when it has stopped waiting for a thread. */
  onLeavingQueue?(): void;
}

/** What a worker is given as it starts. */
export interface WorkerData {
  readonly turns: SharedArrayBuffer;
  readonly idleExit: IdleExit | undefined;
}

/** What a worker tells the pool. */
export interface WorkerEvents {
  /** It has answered a request, in which it may have written some small output. */
  onAnswer(written: SmallOutput[] | undefined): void;
  /** These requests have not begun, and have to go to another thread. */
  onTakenBack(requests: WorkerRequest[]): void;
  /** It has ended. This comes before its requests are rejected. */
  onExit(): void;
}

interface Answer {
  readonly result?: unknown;
  readonly error?: SerializedError;
  readonly written?: SmallOutput[];
  /** A message that has this answers no request. */
  readonly defect?: string;
}

/** Returns the memory that a request hands over. A view would be copied, and on Deno very slowly. */
export function buffersOf({ message }: WorkerRequest): ArrayBuffer[] {
  return message.filter((argument) => argument instanceof ArrayBuffer);
}

function startThread(workerData: WorkerData): Thread {
  const { lightThreads, workerOptions } = libc().runtime;
  if (lightThreads) return lightThreads.start(PROGRAM, workerData);
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  return new Worker(PROGRAM, { eval: true, workerData, ...workerOptions?.() }) as unknown as Thread;
}

/** A worker of the pool. It keeps the process alive only while it has requests. */
export class PoolWorker {
  /** The requests that it has been sent, in order. */
  readonly requests: WorkerRequest[] = [];
  readonly #thread: Thread;
  readonly #idleExit: IdleExit | undefined;

  readonly #events: WorkerEvents;
  readonly #turns = createTurns();
  #requestsSent = 0;
  /** When it got to its present request. */
  #progressTime = 0;
  /** That timer runs while requests wait behind another. */
  #cancelStuckTimer: (() => void) | undefined;

  /** An `isExtra` worker is only for a spell of waiting, and ends soon after that. */
  constructor(events: WorkerEvents, isExtra: boolean) {
    const { idleWorkerTimeoutMs } = libc().runtime;
    this.#events = events;
    const timeoutMs = isExtra ? EXTRA_IDLE_TIMEOUT_MS : idleWorkerTimeoutMs;
    this.#idleExit = timeoutMs ? createIdleExit(timeoutMs) : undefined;
    const workerData: WorkerData = { turns: this.#turns.buffer, idleExit: this.#idleExit };
    this.#thread = startThread(workerData);
    this.#thread.on("message", (answer: Answer) => {
      if (answer.defect) return reportDefect(answer.defect);
      this.#settleNext(answer);
      events.onAnswer(answer.written);
    });
    const exit = (cause?: unknown): void => {
      events.onExit();
      const error = new SystemError("ECANCELED", "pthread_create", "the worker thread stopped", {
        cause,
      });
      for (const request of this.requests.splice(0)) request.reject(error);
    };
    this.#thread.on("error", exit);
    this.#thread.on("exit", () => exit());
  }

  /** Whether its present request is taking long, so that no other should wait for it. */
  get isStuck(): boolean {
    return this.requests.length > 0 && performance.now() > this.#progressTime + STUCK_AFTER_MS;
  }

  #watchWhileRequestsWait(): void {
    if (this.#cancelStuckTimer || this.requests.length < 2) return;
    this.#cancelStuckTimer = inBackgroundAfter(STUCK_AFTER_MS, () => {
      this.#cancelStuckTimer = undefined;
      if (this.isStuck) this.#takeBack();
      this.#watchWhileRequestsWait();
    });
  }

  #takeBack(): void {
    // The first request may have handed its memory over, and so has to stay.
    const count = takeBackTurns(this.#turns, this.#requestsSent, this.requests.length - 1);
    if (count > 0) this.#events.onTakenBack(this.requests.splice(-count));
  }

  #settleNext({ result, error }: Answer): void {
    const request = this.requests.shift();
    this.#progressTime = performance.now();
    if (error) request?.reject(deserializeError(error));
    else request?.resolve(result);
    if (this.requests.length > 0) return;
    this.#cancelStuckTimer?.();
    this.#cancelStuckTimer = undefined;
    this.#thread.unref();
    if (this.#idleExit) releaseWorker(this.#idleExit);
  }

  /** Reserves an idle worker for a request. Returns false if it has begun to end itself. */
  claim(): boolean {
    return !this.#idleExit || claimWorker(this.#idleExit);
  }

  /** Sends a request. An `ArrayBuffer` argument is transferred. */
  send(request: WorkerRequest): void {
    if (this.requests.length === 0) {
      this.#thread.ref();
      this.#progressTime = performance.now();
    }
    this.requests.push(request);
    this.#requestsSent++;
    this.#thread.postMessage(request.message, buffersOf(request));
    this.#watchWhileRequestsWait();
  }
}
