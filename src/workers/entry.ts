/** A helper thread. `scripts/generate.js` bundles this into `program.ts`. */
import { parentPort } from "node:worker_threads";
import { failureData } from "../sys/errno.ts";
import { operate, type Request } from "./operations.ts";

parentPort!.on("message", (request: Request) => {
  try {
    const result = operate(request);
    const { buffers } = Object(result) as { buffers?: ArrayBuffer[] };
    parentPort!.postMessage({ result }, buffers ?? []);
  } catch (error) {
    // Anything but a failed call is a defect, and ends the thread.
    parentPort!.postMessage({ failure: failureData(error) });
  }
});
