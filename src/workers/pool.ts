/**
 * The pool of threads that run operations while the event loop stays free.
 *
 * Requests wait in one queue. The first request starts a worker, and `growth.ts` decides on more.
 * The main thread can serve requests too. The command asks for that, because it has nothing else to
 * do, and it is the only way where no thread can be started.
 */
import fs from "node:fs";
import { setImmediate, setTimeout } from "node:timers";
import { ignore, onAbort, type StopSignal } from "../async/abort.ts";
import { libc } from "../sys/ffi/libc.ts";
import { workingDirectoryName } from "../sys/files/held_directory.ts";
import { hasKeptDescriptors } from "../sys/locks/kept_descriptors.ts";
import { GrowthWatch, type PoolLoad } from "./growth.ts";
import { firstMessage, type Operations, runOperation } from "./operations.ts";
import { PoolWorker, type WorkerRequest, workerStoppedError } from "./worker.ts";

const MAX_WORKERS = 4;
/** Reads are short and alike, so this many may line up at one worker, to keep it from idling. */
const MAX_READS_PER_WORKER = 4;

/** How often the descriptors that are kept for a lock's sake are looked at. */
const KEPT_CHECK_INTERVAL_MS = 1000;

const queue: WorkerRequest[] = [];
const workers = new Set<PoolWorker>();
const growth = new GrowthWatch();
let mainThread: "unused" | "idle" | "busy" = "unused";
/** The operation that the main thread is busy with. */
let mainThreadTask: keyof Operations | undefined;
let isWorkerStarting = false;
let areWorkersForbidden: boolean | undefined;
let lastAnswerTime = 0;
let isKeptCheckPending = false;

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
  while (queue.length > 0) takeNextRequest().reject(error);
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

function canStartWorker(): boolean {
  const { workerOptions, workerNeedsWorkingDirectory } = libc().runtime;
  areWorkersForbidden ??= workerOptions?.() === null;
  if (areWorkersForbidden) return false;
  return !workerNeedsWorkingDirectory || workingDirectoryName() !== undefined;
}

/** Called when a request finds no thread free. */
function considerGrowing(): void {
  if (isWorkerStarting || workers.size >= MAX_WORKERS) return;
  if (workers.size > 0 || mainThread !== "unused") {
    if (areWorkersForbidden) return;
    growth.begin(currentLoad, (grow) => grow && canStartWorker() ? startWorker() : dispatch());
  } else if (canStartWorker()) {
    startWorker();
  } else {
    runOnMainThread(takeNextRequest());
  }
}

/** Waits for a turn of the event loop first, so that signals and timers are still served. */
function runOnMainThread({ message, resolve, reject }: WorkerRequest): void {
  const stateBefore = mainThread;
  mainThread = "busy";
  mainThreadTask = message[0];
  setImmediate(() => {
    try {
      resolve(runOperation(message));
    } catch (error) {
      reject(error);
    }
    mainThread = stateBefore;
    mainThreadTask = undefined;
    dispatch();
  });
}

/** Only requests of one kind line up at a worker, so that a short one never waits behind a long one. */
function kindOf(name: keyof Operations): keyof Operations {
  return name === "startOrRead" ? "readChunks" : name;
}

/** Returns how many requests of one kind a worker may have at once. */
function maxRequestsPerWorker(name: keyof Operations): number {
  if (kindOf(name) === "readChunks" && queue.length > MAX_READS_PER_WORKER) {
    return MAX_READS_PER_WORKER;
  }
  // A busy main thread hands out nothing, so each worker gets its next request in advance.
  return mainThread === "unused" ? 1 : 2;
}

function isLaterListing({ message: [name] }: WorkerRequest, index: number): boolean {
  return index > 0 && name === "listDirectories";
}

/** Returns an idle worker, or else the least busy one that has room for another such request. */
function chooseWorker({ message: [name] }: WorkerRequest): PoolWorker | undefined {
  // The main thread needs every name anyway, so listing there spares a large message.
  const isOnlyListing = name === "listDirectories" && mainThreadTask !== name &&
    !queue.some(isLaterListing);
  if (mainThread !== "unused" && isOnlyListing) return undefined;
  let fewest = maxRequestsPerWorker(name);
  let chosen: PoolWorker | undefined;
  for (const worker of workers) {
    const { requests } = worker;
    if (requests.length === 0) {
      if (worker.claim()) return worker;
      workers.delete(worker);
    } else if (requests.length < fewest && kindOf(requests[0]!.message[0]) === kindOf(name)) {
      fewest = requests.length;
      chosen = worker;
    }
  }
  return chosen;
}

function takeNextRequest(): WorkerRequest {
  const request = queue.shift()!;
  request.onLeavingQueue?.();
  return request;
}

function dispatch(): void {
  watchKeptDescriptors();
  while (queue.length > 0) {
    const worker = chooseWorker(queue[0]!);
    if (!worker && mainThread !== "idle") return considerGrowing();
    const request = takeNextRequest();
    growth.queuedMs += performance.now() - request.time;
    if (worker) worker.send(request);
    else runOnMainThread(request);
  }
  if (isIdle()) growth.cancel();
}

/** A call of an operation. An `ArrayBuffer` argument is transferred. */
type Call<Name extends keyof Operations> = [name: Name, ...args: Parameters<Operations[Name]>];

/** Calls an operation off the event loop. */
export function runOnWorker<Name extends keyof Operations>(
  ...call: Call<Name>
): Promise<ReturnType<Operations[Name]>> {
  return runUnlessAborted(undefined, ...call);
}

/** Does the same, but an abort ends the wait for a worker. A call that has begun is not cut short. */
export function runUnlessAborted<Name extends keyof Operations>(
  signal: StopSignal | undefined,
  ...message: Call<Name>
): Promise<ReturnType<Operations[Name]>> {
  return new Promise((resolve, reject) => {
    const request = { message, time: performance.now(), resolve, reject } as WorkerRequest;
    queue.push(request);
    dispatch();
    if (!signal || queue.at(-1) !== request) return;
    request.onLeavingQueue = onAbort(signal, () => {
      queue.splice(queue.indexOf(request), 1);
      reject(signal.reason);
    });
  });
}

/** Sees to it that the descriptors which are kept for a lock's sake are closed when it has gone. */
export function watchKeptDescriptors(): void {
  if (isKeptCheckPending || !hasKeptDescriptors()) return;
  isKeptCheckPending = true;
  setTimeout(async () => {
    const unlocked = await runOnWorker("closeUnlocked").catch(() => []);
    for (const fd of unlocked) fs.close(fd, ignore);
    isKeptCheckPending = false;
    watchKeptDescriptors();
  }, KEPT_CHECK_INTERVAL_MS).unref();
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
