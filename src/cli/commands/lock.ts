/** The command `lock`. The locks go with the process, so a signal or a failure has nothing to undo. */
import { toPublicError } from "../../input/error.ts";
import { notifyServiceManager } from "../../lock/notify.ts";
import { TreeLock } from "../../lock/tree_lock.ts";
import { onSignals } from "../../process/signal_listeners.ts";
import { changeSinceSnapshot, type HotFile, readHotSet } from "../../snapshot/hot_set.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import { allPathsOf, walkOptionsOf } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { unknownFilesNote } from "../output/notes.ts";
import { clearProgressBar, printMessage, withProgressBar } from "../output/progress_bar.ts";
import { formatCount, formatPages } from "../output/sizes.ts";
import { isWritable, showPath, write } from "../output/terminal.ts";
import { exit } from "../signals.ts";
import { noticeWrongRoot, snapshotSource } from "./snapshot_input.ts";
import { noticeSkipped } from "./walk_notices.ts";

/** Of the recorded files that have gone or shrunk, this many are named. */
const MAX_NAMED_FILES = 10;

function noticeChanged(diagnostics: Diagnostics, files: HotFile[], change: string): void {
  if (files.length === 0) return;
  const names = files.slice(0, MAX_NAMED_FILES).map(({ path }) => showPath(path));
  if (files.length > MAX_NAMED_FILES) names.push("and more");
  const count = formatCount(files.length, "file");
  diagnostics.notice(`${count} ${change} since the snapshot: ${names.join(", ")}`);
}

/** Reads the snapshot of `--snapshot`, and says what of it cannot be held. */
async function readHotFiles(input: Input, diagnostics: Diagnostics): Promise<HotFile[]> {
  const { file, subject } = snapshotSource(input.snapshot!);
  const hotSet = await readHotSet(file, input.root).catch((error) => {
    throw toPublicError(error, "lock from", subject);
  });
  const { files, relativePaths, unknownFiles } = hotSet;
  const changes = files.map(changeSinceSnapshot);
  const missing = files.filter((_, index) => changes[index] === "missing");
  const shrunk = files.filter((_, index) => changes[index] === "shrunk");
  noticeChanged(diagnostics, missing, "gone");
  noticeChanged(diagnostics, shrunk, "shrunk");
  noticeWrongRoot(input, diagnostics, relativePaths, files.length, missing.length);
  if (unknownFiles > 0) diagnostics.notice(unknownFilesNote(unknownFiles));
  return files;
}

/** A reader that has stopped or left must not stop the locking, so a line may be left out. */
function warn(error: Error): void {
  if (isWritable(2)) printMessage(error.message);
}

/** Says what is held, on standard output and to systemd. */
function announce({ total }: TreeLock, input: Input, notifications: string[]): void {
  const summary = `Locked ${formatPages(total.pages, input)} in ${
    formatCount(total.files, "file")
  }`;
  notifyServiceManager([...notifications, `STATUS=${summary}`]).catch(warn);
  if (!isWritable(1) || (input.quiet && !input.json)) return;
  const line = input.json ? JSON.stringify({ pageSize: pageSize(), total }) : summary;
  ignoreErrors(() => write(1, `${line}\n`));
}

/** Locks all or nothing, and then follows the files until a signal ends the process. */
export async function lockCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  let hasStarted = false;
  function onError(error: Error): void {
    if (!hasStarted) throw error;
    warn(error);
  }
  const walkOptions = walkOptionsOf(input, onError);
  const hasSnapshot = input.snapshot !== undefined;
  if (input.root !== undefined && !hasSnapshot) throw new UsageError("--root needs --snapshot");
  const hotFiles = hasSnapshot ? await readHotFiles(input, diagnostics) : undefined;
  const paths = hotFiles?.map(({ path }) => path) ?? await allPathsOf(input);
  const spansByPath = hotFiles?.map(({ spans }) => spans);
  onSignals(["SIGINT", "SIGTERM"], () => {
    clearProgressBar();
    exit(0);
  });

  const lock = await withProgressBar(!input.quiet, async (onProgress) => {
    const lock = new TreeLock(paths, { ...walkOptions, spansByPath, onError, onProgress });
    const skippedLinks = await lock.start();
    if (!hasSnapshot) noticeSkipped(input, diagnostics, lock.total.files, skippedLinks);
    return lock;
  });
  hasStarted = true;
  announce(lock, input, ["READY=1"]);
  await lock.follow(() => announce(lock, input, []));
}
