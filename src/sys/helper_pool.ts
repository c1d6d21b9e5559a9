/** The threads that make C calls while the event loop runs. */
import process from "node:process";
import { setImmediate } from "node:timers";
import type { Worker } from "node:worker_threads";
import { createCaller } from "./caller.ts";
import { SystemFailure } from "./errno.ts";
import { callHere, libc } from "./libc.ts";
import { SMALL_FILE, withLoops } from "./loops.ts";
import { SYMBOLS } from "./symbols.ts";
import { type Call, type Message, pack, serve, unpack } from "./wire.ts";

interface Job {
  readonly calls: Call[];
  resolve(): void;
  reject(error: unknown): void;
}

interface Helper {
  readonly worker: Worker;
  job?: Job;
  message?: Message;
}

/** Helpers that wait for another process do not count, or a few idle pipes would stop all work. */
const MOST_HELPERS = 4;

const queue: Job[] = [];
const helpers = new Set<Helper>();
const idle: Helper[] = [];
let starting: Helper | undefined;
let thisThread: "kept" | "idle" | "busy" = "kept";

/** A worker file would not be found in a bundle or an executable, so the program is a string. */
function program(): string {
  const { runtime, abi } = libc();
  const symbols = JSON.stringify(SYMBOLS);
  const opened = `(${runtime.openLibc})(${JSON.stringify(abi.libc)})`;
  const library = `(${withLoops})(${opened}, ${symbols}, ${SMALL_FILE})`;
  const caller = `(${createCaller})(${library}, ${JSON.stringify(abi.errnoLocation)})`;
  const port = `process.getBuiltinModule("node:worker_threads").parentPort`;
  return `(${serve})(${port}, ${caller}, ${symbols})`;
}

function start(): void {
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  const worker = new Worker(program(), { eval: true, ...libc().runtime.workerOptions });
  const helper: Helper = starting = { worker };
  helpers.add(helper);
  worker.on("message", () => onAnswer(helper));
  worker.on("error", (error) => onDeath(helper, error));
  worker.on("exit", () => onDeath(helper));
}

function onAnswer(helper: Helper): void {
  if (!helpers.has(helper)) return;
  if (helper === starting) starting = undefined;
  const { job, message, worker } = helper;
  helper.job = undefined;
  if (job) unpack(job.calls, message!);
  job?.resolve();
  if (idle.length < MOST_HELPERS) {
    worker.unref();
    idle.push(helper);
  } else {
    helpers.delete(helper);
    worker.terminate();
  }
  dispatch();
}

function onDeath(helper: Helper, cause?: unknown): void {
  if (!helpers.delete(helper)) return;
  if (idle.includes(helper)) idle.splice(idle.indexOf(helper), 1);
  helper.job?.reject(stopped(helper.job, cause));
  if (helper !== starting) return dispatch();
  starting = undefined;
  onFailedStart(cause);
}

/** The queue can wait for the helpers that there are. With none, it would wait for ever. */
function onFailedStart(cause: unknown): void {
  if (helpers.size === 0) { for (const job of queue.splice(0)) job.reject(stopped(job, cause)); }
}

function mayWait({ calls }: Job): boolean {
  return calls.some((call) => call.mayWait);
}

function stopped(job: Job, cause: unknown): SystemFailure {
  return new SystemFailure("ECANCELED", job.calls[0]!.name, "the helper thread stopped", { cause });
}

/** Waits for a turn of the event loop, so that signals and timers are still served. */
function workHere(job: Job): void {
  thisThread = "busy";
  setImmediate(() => {
    try {
      callHere(job.calls);
      job.resolve();
    } catch (error) {
      job.reject(error);
    }
    thisThread = "idle";
    dispatch();
  });
}

function dispatch(): void {
  while (queue.length > 0 && idle.length > 0) {
    const helper = idle.pop()!;
    helper.job = queue.shift()!;
    helper.message = pack(helper.job.calls, helper.message);
    helper.worker.ref();
    helper.worker.postMessage(helper.message);
  }
  if (thisThread === "idle" && queue[0] && !mayWait(queue[0])) workHere(queue.shift()!);
  if (queue.length === 0 || starting) return;
  const working = [...helpers].filter(({ job }) => !job || !mayWait(job));
  try {
    if (working.length < MOST_HELPERS) start();
  } catch (error) {
    onFailedStart(error);
  }
}

/** Makes the calls, in order, on one helper thread, and fills in their results. */
export function callOnHelper(calls: Call[]): Promise<void> {
  return new Promise((resolve, reject) => {
    libc();
    queue.push({ calls, resolve, reject });
    dispatch();
  });
}

/**
 * Lets this thread take batches too, for a program that has nothing else to do. Helpers are slow
 * to start, and work that comes one batch at a time then needs none.
 */
export function lendThisThread(): void {
  if (thisThread === "kept") thisThread = "idle";
}
