/** What a worker runs. `scripts/generate.js` bundles this into `program.ts`. */
import { currentRuntime } from "../../runtimes/detect.ts";
import type { Parent } from "../../runtimes/runtime.ts";
import { takeSmallOutput } from "../core/io/small_output.ts";
import { onDefect } from "../sys/defects.ts";
import { serializeError } from "../sys/errno.ts";
import { exitWhenIdle } from "./idle_exit.ts";
import { runOperation, type WorkerMessage } from "./operations.ts";
import { beginTurn } from "./turns.ts";
import type { WorkerData } from "./worker.ts";

const { parentPort, workerData } = currentRuntime()?.lightThreads?.parent() ??
  process.getBuiltinModule("node:worker_threads") as unknown as Parent;
const { turns, idleExit } = workerData as WorkerData;
// In a worker, process.exit() ends only that thread.
const noteRequest = idleExit && exitWhenIdle(idleExit, () => process.exit());
const turnWord = new Int32Array(turns);
let requestsReceived = 0;

onDefect((defect) => parentPort!.postMessage({ defect }, []));

parentPort!.on("message", (message: WorkerMessage) => {
  noteRequest?.();
  const isStillOurs = beginTurn(turnWord, requestsReceived);
  requestsReceived++;
  if (!isStillOurs) return;
  try {
    const result = runOperation(message);
    const { buffers } = Object(result) as { buffers?: ArrayBuffer[] };
    parentPort!.postMessage({ result, written: takeSmallOutput() }, buffers ?? []);
  } catch (error) {
    // Anything but a failed system call is a defect. It is thrown on, and ends the thread.
    parentPort!.postMessage({ error: serializeError(error), written: takeSmallOutput() }, []);
  }
});
