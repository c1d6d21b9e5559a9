/**
 * The pool of threads that run operations while the event loop stays free.
 *
 * Requests wait in one queue. The first request starts a worker, and `growth.ts` decides on more.
 * The main thread can serve requests too. The command asks for that, because it has nothing else to
 * do, and it is the only way where the runtime forbids threads.
 */
import { setImmediate } from "node:timers";
import { libc } from "../sys/libc.ts";
import { GrowthWatch, type PoolLoad } from "./growth.ts";
import { firstMessage, type Operations, runOperation } from "./operations.ts";
import { PoolWorker, type WorkerRequest, workerStoppedError } from "./worker.ts";

const MAX_WORKERS = 4;
/** Reads are short and alike, so this many may line up at one worker, to keep it from idling. */
const MAX_READS_PER_WORKER = 4;

const queue: WorkerRequest[] = [];
const workers = new Set<PoolWorker>();
const growth = new GrowthWatch();
let mainThread: "unused" | "idle" | "busy" = "unused";
let isWorkerStarting = false;
let areWorkersForbidden: boolean | undefined;
let lastAnswerTime = 0;

function isIdle(): boolean {
  if (queue.length > 0 || mainThread === "busy") return false;
  for (const { requests } of workers) {
    if (requests.length > 0) return false;
  }
  return true;
}

function createWorker(): PoolWorker {
  function onAnswer(): void {
    lastAnswerTime = performance.now();
    dispatch();
  }
  function onExit(): void {
    // The dispatch waits until the worker's own requests have been rejected.
    if (workers.delete(worker)) queueMicrotask(dispatch);
  }
  const worker = new PoolWorker(onAnswer, onExit);
  workers.add(worker);
  worker.claim();
  return worker;
}

function onStartFailed(error: unknown): void {
  isWorkerStarting = false;
  // The queue can wait for the threads that there are. With none, it would wait for ever.
  if (workers.size > 0 || mainThread !== "unused") return;
  for (const request of queue.splice(0)) request.reject(error);
}

function startWorker(): void {
  const time = performance.now();
  function onStarted(): void {
    isWorkerStarting = false;
    growth.lastStartMs = performance.now() - time;
  }
  isWorkerStarting = true;
  try {
    const worker = createWorker();
    worker.send({ message: firstMessage(), time, resolve: onStarted, reject: onStartFailed });
  } catch (error) {
    onStartFailed(workerStoppedError(error));
  }
}

function currentLoad(): PoolLoad {
  return { workers: workers.size, oldestRequestTime: queue[0]?.time, lastAnswerTime };
}

/** Called when a request finds no thread free. */
function considerGrowing(): void {
  if (isWorkerStarting || workers.size >= MAX_WORKERS) return;
  areWorkersForbidden ??= libc().runtime.workerOptions?.() === null;
  const hasNoThread = workers.size === 0 && mainThread === "unused";
  if (hasNoThread && areWorkersForbidden) useMainThreadToo();
  else if (hasNoThread) startWorker();
  else if (!areWorkersForbidden) {
    growth.begin(currentLoad, (shouldGrow) => shouldGrow ? startWorker() : dispatch());
  }
}

/** Waits for a turn of the event loop first, so that signals and timers are still served. */
function runOnMainThread({ message, resolve, reject }: WorkerRequest): void {
  mainThread = "busy";
  setImmediate(() => {
    try {
      resolve(runOperation(message));
    } catch (error) {
      reject(error);
    }
    mainThread = "idle";
    dispatch();
  });
}

/** Returns how many requests of one kind a worker may have at once. */
function maxRequestsPerWorker(name: keyof Operations): number {
  if (name === "readChunks" && queue.length > MAX_READS_PER_WORKER) return MAX_READS_PER_WORKER;
  // A busy main thread hands out nothing, so each worker gets its next request in advance.
  return mainThread === "unused" ? 1 : 2;
}

/** Returns an idle worker, or else the least busy one that has room for another such request. */
function chooseWorker({ message: [name] }: WorkerRequest): PoolWorker | undefined {
  // The main thread needs every name anyway, so listing there spares a large message.
  if (mainThread !== "unused" && name === "listDirectories") return undefined;
  let fewest = maxRequestsPerWorker(name);
  let chosen: PoolWorker | undefined;
  for (const worker of workers) {
    const { requests } = worker;
    if (requests.length === 0) {
      if (worker.claim()) return worker;
      workers.delete(worker);
    } else if (requests.length < fewest && requests[0]!.message[0] === name) {
      fewest = requests.length;
      chosen = worker;
    }
  }
  return chosen;
}

function dispatch(): void {
  while (queue.length > 0) {
    const worker = chooseWorker(queue[0]!);
    if (!worker && mainThread !== "idle") return considerGrowing();
    const request = queue.shift()!;
    growth.queuedMs += performance.now() - request.time;
    if (worker) worker.send(request);
    else runOnMainThread(request);
  }
  if (isIdle()) growth.cancel();
}

/** Calls an operation off the event loop. An `ArrayBuffer` argument is transferred. */
export function runOnWorker<Name extends keyof Operations>(
  name: Name,
  ...args: Parameters<Operations[Name]>
): Promise<ReturnType<Operations[Name]>> {
  return new Promise((resolve, reject) => {
    const request = { message: [name, ...args], time: performance.now(), resolve, reject };
    queue.push(request as WorkerRequest);
    dispatch();
  });
}

/** Whether requests are waiting for a worker. */
export function isPoolBacklogged(): boolean {
  return queue.length > 0;
}

/** Lets the main thread serve requests too. A short run of the command then starts no worker. */
export function useMainThreadToo(): void {
  if (mainThread === "unused") mainThread = "idle";
  dispatch();
}
