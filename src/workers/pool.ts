/** The threads that do operations while the event loop runs. */
import { availableParallelism } from "node:os";
import process from "node:process";
import { setImmediate, setTimeout } from "node:timers";
import type { Worker } from "node:worker_threads";
import { ledgerMemory } from "../core/io/ledger.ts";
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
  /** Those that it has been sent, in order. */
  readonly trips: Trip[];
}

const MOST_HELPERS = 4;
/** Reads are short and alike, so this many may line up at a helper, to keep it from idling. */
const MOST_READS = 4;

const queue: Trip[] = [];
const helpers = new Set<Helper>();
let thisThread: "kept" | "idle" | "busy" = "kept";
/** Set while a helper is starting, or while the need for one is being judged. */
let isGrowing = false;
/** In milliseconds: what the last start took, and how long trips have lately spent in the queue. */
let [startTime, waited] = [10, 0];
let lastAnswer = 0;

function send({ worker, trips }: Helper, trip: Trip): void {
  if (trips.push(trip) === 1) worker.ref();
  // A view would be copied, and on Deno very slowly, so memory crosses as bare buffers.
  worker.postMessage(trip.request, trip.request.filter((arg) => arg instanceof ArrayBuffer));
}

function onAnswer(
  { worker, trips }: Helper,
  answer: { result?: unknown; failure?: FailureData },
): void {
  const trip = trips.shift();
  lastAnswer = performance.now();
  if (answer.failure) trip?.reject(failureFrom(answer.failure));
  else trip?.resolve(answer.result);
  if (trips.length === 0) worker.unref();
  dispatch();
}

function stopped(cause: unknown): SystemFailure {
  return new SystemFailure("ECANCELED", "pthread_create", "the helper thread stopped", { cause });
}

function onDeath(helper: Helper, cause?: unknown): void {
  if (!helpers.delete(helper)) return;
  for (const trip of helper.trips.splice(0)) trip.reject(stopped(cause));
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
    const helper: Helper = { worker, trips: [] };
    helpers.add(helper);
    worker.on("message", (answer) => onAnswer(helper, answer));
    worker.on("error", (error) => onDeath(helper, error));
    worker.on("exit", () => onDeath(helper));
    send(helper, { request: ["ledgerMemory", ledgerMemory()], since, resolve, reject });
  } catch (error) {
    reject(stopped(error));
  }
}

/**
 * A start is costly, and on Deno pauses this thread. So it is made once waiting has cost more, and
 * then only if there is a core for it or the helpers are stuck.
 */
function grow(): void {
  if (isGrowing || helpers.size >= MOST_HELPERS) return;
  if (libc().runtime.workerOptions?.() === null) {
    isGrowing = true; // For good.
    return lendThisThread();
  }
  [isGrowing, waited] = [true, 0];
  if (helpers.size === 0 && thisThread === "kept") return start();
  const period = 2 * Math.min(startTime, 100);
  const since = performance.now();
  const usage = process.cpuUsage();
  setTimeout(() => {
    const now = performance.now();
    const { user, system } = process.cpuUsage(usage);
    const isWanted = queue[0] !== undefined && waited + now - queue[0].since > period / 2;
    const cores = availableParallelism();
    const freeCores = cores - (user + system) / 1000 / (now - since);
    // More helpers than cores pay only where most of their time is spent waiting for the disk.
    const hasRoom = freeCores > 0.6 * (helpers.size < cores ? 1 : cores);
    if (isWanted && (hasRoom || lastAnswer < since)) return start();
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

/** An idle helper, or else one whose trips are of the same kind, if those may line up. */
function helperFor({ request: [name] }: Trip): Helper | undefined {
  // A lent thread hands out nothing while it works, so its helpers get the next batch in advance.
  const isLent = thisThread !== "kept";
  if (isLent && name === "listFolders") return undefined;
  const most = name === "readChunks" && queue.length > MOST_READS ? MOST_READS : isLent ? 2 : 1;
  let best: Helper | undefined;
  for (const helper of helpers) {
    const { trips } = helper;
    if (trips.length === 0) return helper;
    if (trips.length < (best?.trips.length ?? most) && trips[0]!.request[0] === name) best = helper;
  }
  return best;
}

function dispatch(): void {
  while (queue.length > 0) {
    const helper = helperFor(queue[0]!);
    if (!helper && thisThread !== "idle") return grow();
    const trip = queue.shift()!;
    waited += performance.now() - trip.since;
    if (helper) send(helper, trip);
    else workHere(trip);
  }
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

/** Whether trips are waiting for a helper. */
export function isBacklogged(): boolean {
  return queue.length > 0;
}

/** Lets this thread take trips too. A short run of the command then starts no helper. */
export function lendThisThread(): void {
  if (thisThread === "kept") thisThread = "idle";
  dispatch();
}
