/** Runs a task on a file, opening and closing it if it is given as a path. */
import { statSync } from "node:fs";
import { stat } from "node:fs/promises";
import { descriptorOf } from "./descriptor.ts";
import { explain } from "./error.ts";
import type { Target } from "./file_ref.ts";
import { fromRuntime, viaRuntime } from "./sys/errno.ts";
import { libc } from "./sys/libc.ts";
import { close, open } from "./sys/open.ts";
import { fsPath } from "./sys/path_bytes.ts";
import { kindOf, requirePages } from "./sys/stat.ts";
import { run, runSync, type Task } from "./sys/task.ts";

type Work<T> = (fd: number) => Task<T>;

/** Thousands of calls at once must not use up the process's descriptors. */
const MOST_OPEN = 64;

let opened = 0;
const waiting: (() => void)[] = [];

/** `mode` is from the runtime's own `stat`, which also applies its read permission. */
function* onPath<T>(path: string, mode: number, work: Work<T>): Task<T> {
  // Merely opening a FIFO or a device can disturb it.
  requirePages(kindOf(mode));
  const fd = yield* open(path);
  try {
    return yield* work(fd);
  } finally {
    yield* close(fd);
  }
}

/** Does the work on this thread. */
export function withFileSync<T>(action: string, target: Target, work: Work<T>): T {
  try {
    libc();
    const { path } = target;
    if (path === undefined) return runSync(work(descriptorOf(target)));
    return runSync(onPath(path, statSync(fsPath(path)).mode, work));
  } catch (error) {
    throw explain(fromRuntime(error, "stat"), action, target);
  }
}

/** Does the work with the event loop free. */
export async function withFile<T>(action: string, target: Target, work: Work<T>): Promise<T> {
  try {
    libc();
    const { path } = target;
    if (path === undefined) return await run(work(descriptorOf(target)));
    if (opened++ >= MOST_OPEN) await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      const { mode } = await viaRuntime("stat", () => stat(fsPath(path)));
      return await run(onPath(path, mode, work));
    } finally {
      opened--;
      waiting.shift()?.();
    }
  } catch (error) {
    throw explain(error, action, target);
  }
}
