// Takes the place of the pool. A worker begins late, and its answer is heard later still.
import { doSentCacheWork } from "../../src/core/io/cache_work.ts";
import { dropSmallOutput } from "../../src/core/io/small_output.ts";
import { sleep } from "./clock.ts";
import { kernel } from "./kernel.ts";

const OPERATIONS = { doSentCacheWork, dropSmallOutput };

export async function runOnWorker(name, ...args) {
  const sent = structuredClone(args);
  const delay = () => sleep(kernel.random.pick([0.1, 0.1, 2, 30, kernel.slowestWorkerMs]));
  await delay();
  const result = kernel.whileBlocking(() => OPERATIONS[name](...sent));
  await delay();
  return result;
}

export const runUnlessAborted = (_, ...call) => runOnWorker(...call);

export function onSmallOutput() {}
