/** What a worker runs. `scripts/generate.js` bundles this into `program.ts`. */
import { parentPort, workerData } from "node:worker_threads";
import { serializeError } from "../sys/errno.ts";
import { exitWhenIdle } from "./idle_exit.ts";
import { runOperation, type WorkerMessage } from "./operations.ts";

// In a worker, process.exit() ends only that thread.
const noteRequest = workerData ? exitWhenIdle(workerData, () => process.exit()) : undefined;

parentPort!.on("message", (message: WorkerMessage) => {
  noteRequest?.();
  try {
    const result = runOperation(message);
    const { buffers } = Object(result) as { buffers?: ArrayBuffer[] };
    parentPort!.postMessage({ result }, buffers ?? []);
  } catch (error) {
    // Anything but a failed system call is a defect. It is thrown on, and ends the thread.
    parentPort!.postMessage({ error: serializeError(error) });
  }
});
