/**
 * A task is a generator that yields the C calls it needs instead of making them. So its logic is
 * written once, and runs either on this thread or with its calls made on a helper thread.
 */
import type { CValue } from "../../runtimes/runtime.ts";
import { callOnHelper } from "./helper_pool.ts";
import { callHere } from "./libc.ts";
import type { SymbolName } from "./symbols.ts";
import type { Call } from "./wire.ts";

/** Work that needs C calls. Each step yields a batch, and finds the results in it on resuming. */
export type Task<T> = Generator<Call[], T, void>;

type Results<T> = { -readonly [K in keyof T]: T[K] extends Task<infer R> ? R : never };

function* perform(request: Call): Task<number> {
  yield [request];
  if (request.failure) throw request.failure;
  return request.result;
}

/** One C call. Gives its result, or the negated errno. */
export function call(name: SymbolName, ...args: CValue[]): Task<number> {
  return perform({ name, args, result: 0, mayWait: false, failure: undefined });
}

/** A call that may wait for as long as another process likes, as one on a pipe does. */
export function waitingCall(name: SymbolName, ...args: CValue[]): Task<number> {
  return perform({ name, args, result: 0, mayWait: true, failure: undefined });
}

/**
 * Runs tasks in step, so that one trip to a helper carries a call from each, in order. If one
 * fails, the rest still finish and clean up before the failure is thrown.
 */
export function* all<const T extends readonly Task<unknown>[]>(tasks: T): Task<Results<T>> {
  const results: unknown[] = [];
  const failures: unknown[] = [];
  for (let running = tasks.map((_, index) => index); running.length > 0;) {
    const batch: Call[] = [];
    running = running.filter((index) => {
      try {
        const step = tasks[index]!.next();
        if (step.done) results[index] = step.value;
        else for (const request of step.value) batch.push(request);
        return !step.done;
      } catch (error) {
        failures.push(error);
        return false;
      }
    });
    if (batch.length > 0) yield batch;
  }
  if (failures.length > 0) throw failures[0];
  return results as Results<T>;
}

/** Runs a task on this thread. */
export function runSync<T>(task: Task<T>): T {
  for (let step = task.next();; step = task.next()) {
    if (step.done) return step.value;
    callHere(step.value);
  }
}

/** Runs a task with the event loop free. */
export async function run<T>(task: Task<T>): Promise<T> {
  for (let step = task.next();; step = task.next()) {
    if (step.done) return step.value;
    try {
      await callOnHelper(step.value);
    } catch (error) {
      for (const request of step.value) request.failure = error;
    }
  }
}
