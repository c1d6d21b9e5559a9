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

/** Returns a script that runs some code once its first message has come. */
function loaderOf(code: string): string {
  return `addEventListener("message", ({ data: [program, workerData] }) => {
    globalThis.workerData = workerData;
    ${code}
  }, { once: true });`;
}

function workerClass(): new (url: string) => WebWorker {
  return Reflect.get(globalThis, "Worker") as never;
}

const WORKER_AT_IMPORT = /* @__PURE__ */ workerClass();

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
  // A program or its test runner may have put a stub in the place of the class.
  const Worker = [workerClass(), WORKER_AT_IMPORT].find((one) => one?.prototype?.unref);
  if (!Worker) throw new Error("Worker is not Bun's own");
  const mayEvaluate = !process.execArgv.includes("--disallow-code-generation-from-strings");
  const script = loaderOf(mayEvaluate ? "(0, eval)(program);" : program);
  const worker = new Worker(
    mayEvaluate
      ? `data:text/javascript,${encodeURIComponent(script)}`
      : URL.createObjectURL(new Blob([script])),
  );
  worker.postMessage([program, workerData], []);
  return { ...toPort(worker), ref: () => worker.ref(), unref: () => worker.unref() };
}

function parent(): Parent {
  const scope = globalThis as unknown as WebPort & { workerData: unknown };
  return { parentPort: toPort(scope), workerData: scope.workerData };
}

/** Starts web workers for the pool. */
export const BUN_THREADS: LightThreads = { start, parent };
