import { currentRuntime } from "../../runtimes/detect.ts";
import { ignoreErrors } from "../sys/errno.ts";

const tasks = new Set<() => void>();
let state: "unused" | "listening" | "exiting" = "unused";

function runTasks(): void {
  state = "exiting";
  for (const task of tasks) ignoreErrors(task);
  ignoreErrors(() => currentRuntime()?.prepareExit?.());
}

/** Has the runtime made ready to exit once the end comes, after any tasks. */
export function listenForExit(): void {
  if (state !== "unused") return;
  process.on("exit", runTasks);
  state = "listening";
}

/**
 * Runs a task as the process, or the user's `Worker`, ends. A task that is given again runs only once.
 * If the end has begun, as it has inside a user's own listener for it, the task runs now.
 */
export function atExit(task: () => void): void {
  // Node has this flag from before its first listener is called.
  if (state === "exiting" || (process as { _exiting?: boolean })._exiting) {
    ignoreErrors(task);
    // A listener that is added now would not be called.
    if (state === "unused") runTasks();
    return;
  }
  tasks.add(task);
  listenForExit();
}
