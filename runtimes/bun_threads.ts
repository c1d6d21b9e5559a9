/**
 * Threads by Bun's own `Worker`. One of `node:worker_threads` takes 22 ms of CPU time to start, where this
 * takes 3 ms. The program comes in the first message, which also spares it 8 ms in Bun's transpiler.
 */

import type { LightThreads, Parent, Port, Thread } from "./runtime.ts";

/** The part of a web worker, and of its global object, that is in use. */
interface WebPort {
  postMessage(message: unknown, transfer: ArrayBuffer[]): void;
  addEventListener(type: string, listener: (event: { data?: unknown }) => void): void;
}

type WebWorker = WebPort & Pick<Thread, "ref" | "unref">;

const LOADER = `addEventListener("message", ({ data: [program, workerData] }) => {
  globalThis.workerData = workerData;
  (0, eval)(program);
}, { once: true });`;

const WEB_EVENTS = { message: "message", error: "error", exit: "close" };

function toPort(web: WebPort): Pick<Thread, keyof Port> {
  return {
    postMessage: (message, transfer) => web.postMessage(message, transfer),
    on: (name, listener) =>
      web.addEventListener(
        WEB_EVENTS[name],
        (event) => listener((name === "message" ? event.data : event) as never),
      ),
  };
}

function start(program: string, workerData: unknown): Thread {
  const Worker = Reflect.get(globalThis, "Worker") as unknown as new (url: string) => WebWorker;
  const worker = new Worker(`data:text/javascript,${encodeURIComponent(LOADER)}`);
  worker.postMessage([program, workerData], []);
  return { ...toPort(worker), ref: () => worker.ref(), unref: () => worker.unref() };
}

function parent(): Parent {
  const scope = globalThis as unknown as WebPort & { workerData: unknown };
  return { parentPort: toPort(scope), workerData: scope.workerData };
}

/** Starts web workers for the pool. */
export const BUN_THREADS: LightThreads = { start, parent };
