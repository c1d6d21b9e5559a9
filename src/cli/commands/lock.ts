/** `lock` */
import { TreeLock } from "../../lock/tree_lock.ts";
import { attempt } from "../../sys/errno.ts";
import { pageSize } from "../../sys/pages.ts";
import type { Fail } from "./command.ts";
import type { Input } from "../args/options.ts";
import { exit, onSignals } from "../signals.ts";
import { formatCount, formatSize } from "../output/sizes.ts";
import { clearBar, complain, isWritable, withBar } from "../output/progress_bar.ts";
import { write } from "../output/terminal.ts";
import { listOf, walkOptionsOf } from "../args/walk_options.ts";

/** The locks go with the process, so there is nothing to undo, on a signal or on a failure. */
export async function lockCommand(input: Input, fail: Fail): Promise<void> {
  const options = walkOptionsOf(input, fail);
  const paths = await listOf(input);
  onSignals(() => {
    clearBar();
    exit(0);
  }, ["SIGINT", "SIGTERM"]);

  let isHolding = false;
  function onError(error: Error): void {
    if (!isHolding) throw error;
    if (isWritable(2)) complain(error.message);
  }
  const lock = await withBar(!input.quiet, async (onProgress) => {
    const lock = new TreeLock(paths, { ...options, onError, onProgress });
    await lock.start();
    return lock;
  });
  isHolding = true;

  function report(): void {
    const { total } = lock;
    const size = (input.bytes ? String : formatSize)(total.pages * pageSize());
    // A reader that has stopped or left must not stop the locking.
    if (!isWritable(1) || (input.quiet && !input.json)) return;
    const line = input.json
      ? JSON.stringify({ pageSize: pageSize(), total })
      : `Locked ${size} in ${formatCount(total.files, "file")}`;
    attempt(() => write(1, `${line}\n`));
  }
  report();
  await lock.follow(report);
}
