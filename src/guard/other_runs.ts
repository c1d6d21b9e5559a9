/**
 * Lets two `run`s on one tree know of each other. The later one takes for hot what the earlier one is
 * about to drop, and would put that back. Each binds a socket in the abstract namespace, which is named
 * after its paths and goes with its process. Nothing is ever sent to it.
 */
import { realpathSync } from "node:fs";
import { ignoreErrors } from "../sys/errno.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { holdSocketName } from "../sys/process/datagram.ts";
import { readProcFile } from "../sys/process/proc_file.ts";

const NAME = /@pagecache-run-\d+:(\S*)/g;
/** A socket's name has room for this much of a path. */
const MAX_LENGTH = 80;
/** Of a longer list, so many paths stand for all. */
const MAX_PATHS = 64;

/** Returns the start that all the paths have in common, in characters that `/proc` shows as they are. */
function commonStartOf(paths: string[]): string {
  const real = paths.slice(0, MAX_PATHS).flatMap((path) =>
    ignoreErrors(() => realpathSync.native(fsPath(path))) ?? []
  );
  const names = real.map((path) => `${path}/`.replace(/[^\w./-]/g, "_").replace("//", "/")).sort();
  const [first = "none", last = first] = [names[0], names.at(-1)];
  let length = 0;
  while (length < MAX_LENGTH && first[length] && first[length] === last[length]) length++;
  return first.slice(0, length);
}

/** Makes this run known, and returns whether another may be at work on some of the same files. */
export function meetOtherRuns(paths: string[]): boolean {
  const own = commonStartOf(paths);
  const others = [...readProcFile("/proc/net/unix").matchAll(NAME)].map((match) => match[1]!);
  ignoreErrors(() => holdSocketName(`@pagecache-run-${process.pid}:${own}`));
  return others.some((other) => other.startsWith(own) || own.startsWith(other));
}
