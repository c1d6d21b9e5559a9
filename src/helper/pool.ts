/** The threads that do operations while the event loop runs. */
import process from "node:process";
import { setImmediate, setTimeout } from "node:timers";
import type { Worker } from "node:worker_threads";
import { ledgerMemory } from "../core/ledger.ts";
import { type FailureData, failureFrom, SystemFailure } from "../sys/errno.ts";
import { libc } from "../sys/libc.ts";
import { operate, type Operations, type Request } from "./operations.ts";
import { PROGRAM } from "./program.ts";

interface Trip {
  readonly request: Request;
  readonly since: number;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

interface Helper {
  readonly worker: Worker;
  trip?: Trip;
}

const MOST_HELPERS = 4;

const queue: Trip[] = [];
const helpers = new Set<Helper>();
const idle: Helper[] = [];
let thisThread: "kept" | "idle" | "busy" = "kept";
/** Set while a helper is starting, or while the need for one is being judged. */
let isGrowing = false;
/** In milliseconds: what the last start took, and how long trips have lately spent in the queue. */
let [startTime, waited] = [20, 0];

function send(helper: Helper, trip: Trip): void {
  helper.trip = trip;
  helper.worker.ref();
  // A view would be copied, and on Deno very slowly, so blocks cross as bare buffers.
  helper.worker.postMessage(trip.request, trip.request.filter((arg) => arg instanceof ArrayBuffer));
}

function onAnswer(helper: Helper, answer: { result?: unknown; failure?: FailureData }): void {
  const { trip, worker } = helper;
  if (!trip) return;
  helper.trip = undefined;
  idle.push(helper);
  if (answer.failure) trip.reject(failureFrom(answer.failure));
  else trip.resolve(answer.result);
  dispatch();
  if (!helper.trip) worker.unref();
}

function stopped(cause: unknown): SystemFailure {
  return new SystemFailure("ECANCELED", "pthread_create", "the helper thread stopped", { cause });
}

function onDeath(helper: Helper, cause?: unknown): void {
  if (!helpers.delete(helper)) return;
  if (idle.includes(helper)) idle.splice(idle.indexOf(helper), 1);
  helper.trip?.reject(stopped(cause));
  helper.trip = undefined;
  dispatch();
}

function start(): void {
  const since = performance.now();
  function resolve(): void {
    [isGrowing, startTime, waited] = [false, performance.now() - since, 0];
  }
  function reject(error: unknown): void {
    isGrowing = false;
    // The queue can wait for the threads that there are. With none, it would wait for ever.
    if (helpers.size > 0 || thisThread !== "kept") return;
    for (const trip of queue.splice(0)) trip.reject(error);
  }
  try {
    const { Worker } = process.getBuiltinModule("node:worker_threads");
    const worker = new Worker(PROGRAM, { eval: true, ...libc().runtime.workerOptions?.() });
    const helper: Helper = { worker };
    helpers.add(helper);
    worker.on("message", (answer) => onAnswer(helper, answer));
    worker.on("error", (error) => onDeath(helper, error));
    worker.on("exit", () => onDeath(helper));
    send(helper, { request: ["ledgerMemory", ledgerMemory()], since, resolve, reject });
  } catch (error) {
    reject(stopped(error));
  }
}

/** A start is costly, and on Deno pauses this thread, so it is made once waiting has cost more. */
function grow(): void {
  if (isGrowing || helpers.size >= MOST_HELPERS) return;
  if (libc().runtime.workerOptions?.() === null) {
    isGrowing = true; // For good.
    return lendThisThread();
  }
  [isGrowing, waited] = [true, 0];
  if (helpers.size === 0 && thisThread === "kept") return start();
  const period = 2 * Math.min(startTime, 100);
  setTimeout(() => {
    const pending = queue[0] ? performance.now() - queue[0].since : 0;
    if (waited + pending > period / 2 && (queue[0] || idle.length === 0)) return start();
    isGrowing = false;
    dispatch();
  }, period).unref();
}

/** Waits for a turn of the event loop, so that signals and timers are still served. */
function workHere({ request, resolve, reject }: Trip): void {
  thisThread = "busy";
  setImmediate(() => {
    try {
      resolve(operate(request));
    } catch (error) {
      reject(error);
    }
    thisThread = "idle";
    dispatch();
  });
}

function dispatch(): void {
  while (queue.length > 0 && (idle.length > 0 || thisThread === "idle")) {
    const trip = queue.shift()!;
    waited += performance.now() - trip.since;
    if (idle.length > 0) send(idle.pop()!, trip);
    else workHere(trip);
  }
  if (queue.length > 0) grow();
}

/** Does an operation off the event loop. An `ArrayBuffer` argument is transferred. */
export function perform<Name extends keyof Operations>(
  name: Name,
  ...args: Parameters<Operations[Name]>
): Promise<ReturnType<Operations[Name]>> {
  return new Promise((resolve, reject) => {
    queue.push({ request: [name, ...args], since: performance.now(), resolve, reject } as Trip);
    dispatch();
  });
}

/** Lets this thread take trips too. A short run of the command then starts no helper. */
export function lendThisThread(): void {
  if (thisThread === "kept") thisThread = "idle";
  dispatch();
}
