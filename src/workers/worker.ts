/** One worker thread, and the requests that it has been sent. */
import type { Worker } from "node:worker_threads";
import { deserializeError, type SerializedError, SystemError } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { claimWorker, createIdleExit, type IdleExit, releaseWorker } from "./idle_exit.ts";
import type { WorkerMessage } from "./operations.ts";
import { PROGRAM } from "./program.ts";

/** A call of an operation that has not been answered yet. */
export interface WorkerRequest {
  readonly message: WorkerMessage;
  /** When it was made, by `performance.now()`. */
  readonly time: number;
  resolve(result: unknown): void;
  reject(error: unknown): void;
  /** Called when it has stopped waiting for a thread. */
  onLeavingQueue?(): void;
}

interface Answer {
  readonly result?: unknown;
  readonly error?: SerializedError;
}

/** Returns the error for a request whose worker died or could not start. */
export function workerStoppedError(cause: unknown): SystemError {
  return new SystemError("ECANCELED", "pthread_create", "the worker thread stopped", { cause });
}

/** A worker of the pool. It keeps the process alive only while it has requests. */
export class PoolWorker {
  /** The requests that it has been sent, in order. */
  readonly requests: WorkerRequest[] = [];
  readonly #thread: Worker;
  readonly #idleExit: IdleExit | undefined;

  /** `onAnswer` is called after each answer. `onExit` is called before the requests are rejected. */
  constructor(onAnswer: () => void, onExit: () => void) {
    const { Worker } = process.getBuiltinModule("node:worker_threads");
    const { idleWorkerTimeoutMs, workerOptions } = libc().runtime;
    this.#idleExit = idleWorkerTimeoutMs ? createIdleExit(idleWorkerTimeoutMs) : undefined;
    this.#thread = new Worker(PROGRAM, {
      eval: true,
      workerData: this.#idleExit,
      ...workerOptions?.(),
    });
    this.#thread.on("message", (answer: Answer) => {
      this.#settleNext(answer);
      onAnswer();
    });
    const exit = (cause?: unknown): void => {
      onExit();
      for (const request of this.requests.splice(0)) request.reject(workerStoppedError(cause));
    };
    this.#thread.on("error", exit);
    this.#thread.on("exit", () => exit());
  }

  #settleNext({ result, error }: Answer): void {
    const request = this.requests.shift();
    if (error) request?.reject(deserializeError(error));
    else request?.resolve(result);
    if (this.requests.length > 0) return;
    this.#thread.unref();
    if (this.#idleExit) releaseWorker(this.#idleExit);
  }

  /** Reserves an idle worker for a request. Returns false if it has begun to end itself. */
  claim(): boolean {
    return !this.#idleExit || claimWorker(this.#idleExit);
  }

  /** Sends a request. An `ArrayBuffer` argument is transferred. */
  send(request: WorkerRequest): void {
    if (this.requests.length === 0) this.#thread.ref();
    this.requests.push(request);
    // A view would be copied, and on Deno very slowly, so memory is sent as bare buffers.
    const buffers = request.message.filter((argument) => argument instanceof ArrayBuffer);
    this.#thread.postMessage(request.message, buffers);
  }
}
