/** What a worker runs. `scripts/generate.js` bundles this into `program.ts`. */
import { parentPort } from "node:worker_threads";
import { serializeError } from "../sys/errno.ts";
import { runOperation, type WorkerMessage } from "./operations.ts";

parentPort!.on("message", (message: WorkerMessage) => {
  try {
    const result = runOperation(message);
    const { buffers } = Object(result) as { buffers?: ArrayBuffer[] };
    parentPort!.postMessage({ result }, buffers ?? []);
  } catch (error) {
    // Anything but a failed system call is a defect. It is thrown on, and ends the thread.
    parentPort!.postMessage({ error: serializeError(error) });
  }
});
