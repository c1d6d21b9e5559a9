/**
 * The pool of threads that run operations while the event loop stays free.
 *
 * Requests wait in one queue. The first request starts a worker, and `growth.ts` decides on more.
 * The main thread can serve requests too. The command asks for that, because it has nothing else to
 * do, and it is the only way where no thread can be started.
 */
import { setImmediate } from "node:timers";
import { ignore, onAbort, type StopSignal } from "../async/abort.ts";
import { Queue } from "../async/queue.ts";
import { type SmallOutput, takeSmallOutput } from "../core/io/small_output.ts";
import { watchKeptDescriptors } from "../sys/locks/user_file.ts";
import { GrowthWatch, type PoolLoad } from "./growth.ts";
import { needsOf } from "./needs.ts";
import { firstMessage, type Operations, runOperation, type WorkerMessage } from "./operations.ts";
import {
  canStartWorker,
  forbidWorkers,
  mayHaveWorkers,
  noteFailedStart,
  roomForExtraWorkers,
} from "./start.ts";
import { buffersOf, PoolWorker, type WorkerRequest } from "./worker.ts";

const MAX_WORKERS = 4;
/** This many short requests may line up at one worker, to keep it from idling. */
const MAX_SHORT_REQUESTS = 4;

const queue = /* @__PURE__ */ new Queue<WorkerRequest>();
const workers = new Set<PoolWorker>();
const growth = new GrowthWatch();
let mainThread: "unused" | "idle" | "busy" = "unused";
/** The kind of request that the main thread is busy with. */
let mainThreadTask: string | undefined;
let workersStarting = 0;

let lastAnswerTime = 0;
let outputListener: ((written: SmallOutput[], blocks: boolean) => void) | undefined;

/** Sets who hears of the small output that a request has written. `blocks` says that it ran on this thread. */
export function onSmallOutput(listener: typeof outputListener): void {
  outputListener = listener;
}

function isIdle(): boolean {
  if (queue.length > 0 || mainThread === "busy") return false;
  for (const { requests } of workers) {
    if (requests.length > 0) return false;
  }
  return true;
}

/**
 * Returns where a request has to run, if that is not left to whichever thread is free. A main thread that serves
 * requests must not wait for the device while extra workers need it to hand them work. It takes the
 * requests with much code then, which spares each of those workers the compiling of that.
 */
function placeOf({ needs }: WorkerRequest): "main thread" | "worker" | undefined {
  if (mainThread === "unused") return "worker";
  if (workers.size > MAX_WORKERS) {
    if (needs.mayWaitForNames) return "worker";
    return needs.hasMuchCode ? "main thread" : undefined;
  }
  // That spares a large message, but only one such request can run there at a time.
  return needs.hasLargeResult && isOnlyOneOf(needs.kind) ? "main thread" : undefined;
}

/** Whether the first request of the queue is the only one of its kind, there and on the main thread. */
function isOnlyOneOf(kind: string): boolean {
  for (const request of queue) {
    if (request !== queue.first && request.needs.kind === kind) return false;
  }
  return mainThreadTask !== kind;
}

function createWorker(): PoolWorker {
  const worker = new PoolWorker({
    onAnswer(written) {
      lastAnswerTime = performance.now();
      if (written) outputListener?.(written, false);
      dispatch();
    },
    onTakenBack(requests) {
      for (const request of requests) queue.push({ ...request, onLeavingQueue: undefined });
      dispatch();
    },
    onExit() {
      // The dispatch waits until the worker's own requests have been rejected.
      if (workers.delete(worker)) setImmediate(dispatch);
    },
  }, workers.size >= MAX_WORKERS);
  workers.add(worker);
  worker.claim();
  return worker;
}

/** A worker gets no request before it has started, so none is lost here. */
function onStartFailed(): void {
  workersStarting--;
  noteFailedStart();
  setImmediate(dispatch);
}

function startWorker(): void {
  const time = performance.now();
  function onStarted(): void {
    workersStarting--;
    growth.lastStartMs = performance.now() - time;
  }
  workersStarting++;
  try {
    const worker = createWorker();
    const message = firstMessage();
    const needs = needsOf(message);
    worker.send({ message, needs, time, resolve: onStarted, reject: onStartFailed });
  } catch {
    onStartFailed();
  }
}

function currentLoad(): PoolLoad {
  return { workers: workers.size, oldestRequestTime: queue.first?.time, lastAnswerTime };
}

/** Called when a request finds no thread free. */
function considerGrowing(): void {
  if (workersStarting > 0 || workers.size >= MAX_WORKERS) return;
  if (workers.size > 0 || mainThread !== "unused") {
    if (!mayHaveWorkers()) return;
    growth.begin(currentLoad, (grow) => grow && canStartWorker(true) ? startWorker() : dispatch());
  } else if (canStartWorker(false)) {
    startWorker();
  } else {
    runOnMainThread(takeNextRequest());
  }
}

/** Waits for a turn of the event loop first, so that signals and timers are still served. */
function runOnMainThread({ message, needs, resolve, reject }: WorkerRequest): void {
  const stateBefore = mainThread;
  mainThread = "busy";
  mainThreadTask = needs.kind;
  setImmediate(() => {
    try {
      resolve(runOperation(message));
    } catch (error) {
      reject(error);
    }
    const written = takeSmallOutput();
    if (written) outputListener?.(written, true);
    mainThread = stateBefore;
    mainThreadTask = undefined;
    dispatch();
  });
}

/** Returns how many requests of one kind a worker may have at once. */
function maxRequestsPerWorker({ needs }: WorkerRequest): number {
  if (needs.isShort && queue.length > MAX_SHORT_REQUESTS) return MAX_SHORT_REQUESTS;
  // A busy main thread hands out nothing, so each worker gets its next request in advance.
  return mainThread === "unused" ? 1 : 2;
}

/** A request that hands memory over cannot be taken back, and so never waits at a worker. */
function mayWaitAt(worker: PoolWorker, request: WorkerRequest): boolean {
  return worker.requests[0]!.needs.kind === request.needs.kind &&
    !worker.isStuck && buffersOf(request).length === 0;
}

/** Returns an idle worker, or else the least busy one that has room for another such request. */
function chooseWorker(request: WorkerRequest): PoolWorker | undefined {
  let fewest = maxRequestsPerWorker(request);
  let chosen: PoolWorker | undefined;
  for (const worker of workers) {
    const { requests } = worker;
    if (requests.length === 0) {
      if (worker.claim()) return worker;
      workers.delete(worker);
    } else if (requests.length < fewest && mayWaitAt(worker, request)) {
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
  // A worker may have kept a descriptor, and has no timer to close it by.
  watchKeptDescriptors();
  while (queue.length > 0) {
    const place = placeOf(queue.first!);
    const worker = place === "main thread" ? undefined : chooseWorker(queue.first!);
    if (!worker && (place === "worker" || mainThread !== "idle")) return considerGrowing();
    const request = takeNextRequest();
    growth.queuedMs += performance.now() - request.time;
    if (worker) worker.send(request);
    else runOnMainThread(request);
  }
  if (isIdle()) growth.cancel();
}

/** A call of an operation. An `ArrayBuffer` argument is transferred. */
export type Call<Name extends keyof Operations> = [
  name: Name,
  ...args: Parameters<Operations[Name]>,
];

/** Calls an operation off the event loop. */
export function runOnWorker<Name extends keyof Operations>(
  ...call: Call<Name>
): Promise<ReturnType<Operations[Name]>> {
  return runUnlessAborted(undefined, ...call);
}

/** Calls an operation off the event loop. An abort ends the wait for a worker. A call that has begun is not cut short. */
export function runUnlessAborted<Name extends keyof Operations>(
  signal: StopSignal | undefined,
  ...message: Call<Name>
): Promise<ReturnType<Operations[Name]>> {
  return new Promise((resolve, reject) => {
    const request = {
      message,
      needs: needsOf(message),
      time: performance.now(),
      resolve,
      reject,
    } as WorkerRequest;
    const leaveQueue = queue.push(request);
    request.onLeavingQueue = onAbort(signal, () => {
      leaveQueue();
      reject(signal!.reason);
    });
    dispatch();
  });
}

/**
 * Starts workers for requests that have been seen to wait for a slow device, which is kept busy only by many
 * threads. Returns how many workers there are then. Those beyond the usual number end once they are idle.
 */
export function widenPool(wanted: number): number {
  const count = roomForExtraWorkers(workers.size, wanted);
  for (let started = 0; started < count; started++) startWorker();
  return workers.size;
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

/** Ends the workers once they have done what they were given, and starts no more. Returns how many there were. */
export function retireWorkers(): number {
  const retired = [...workers];
  forbidWorkers();
  workers.clear();
  for (const worker of retired) {
    const message: WorkerMessage = ["endThread"];
    worker.send({ message, needs: needsOf(message), time: 0, resolve: ignore, reject: ignore });
  }
  dispatch();
  return retired.length;
}
