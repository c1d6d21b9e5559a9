/** Wraps the functions whose files the watcher looks after. For a small file they cost one `stat` at most. */

import type { EntryPoint } from "../../runtimes/runtime.ts";
import { after } from "../async/call_back.ts";
import type { PathOrFd } from "../core/file.ts";
import { isDescriptor, isPath, parsePath } from "../input/file_ref.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { callAsync, callSync, endAll, type EndOfCall } from "./around_call.ts";
import { followWholeWrite } from "./follow_handle.ts";
import type { Patch } from "./patch.ts";
import { sizeOfData } from "./transfer_arguments.ts";
import { callbackIndexOf, type Method } from "./wrap.ts";

/** Returns a path or a descriptor as libc takes it, or undefined for a bad argument. */
function targetOf(file: unknown): PathOrFd | undefined {
  if (typeof file === "string") return file.toWellFormed();
  if (isPath(file)) return parsePath("open", file);
  const fd = typeof file === "number" ? file : Object(file).fd;
  return isDescriptor(fd) ? fd : undefined;
}

/** Tells the watcher of the files of a call that is about to be made. */
function watchFiles(patch: Patch, entry: EntryPoint, self: unknown, args: unknown[]): EndOfCall[] {
  const { lasts, form } = entry;
  // A function that only makes a lazy object does not wait for the disk, and neither may we.
  const blocks = form === "sync" && lasts !== "always";
  const ends: EndOfCall[] = [];
  if (blocks) patch.watcher.lookIfOverdue();
  for (const { file, access, data, encoding } of entry.usesOf(args, self)) {
    const target = targetOf(file);
    if (target === undefined) continue;
    const bytes = sizeOfData(data, encoding);
    const end = typeof target === "number" && access !== "read"
      ? followWholeWrite(patch.followerOf(target)!, patch.watcher, target, bytes, blocks)
      : patch.watcher.watch({ target, access, lasts, bytes, blocks });
    if (end) ends.push(end);
  }
  return ends;
}

function callWithCallback(ends: EndOfCall[], args: unknown[], make: Method): unknown {
  const index = callbackIndexOf(args);
  const callback = args[index] as Method;
  const onEnded = (...results: unknown[]): void =>
    after(endAll(ends, !results[0]), () => callback(...results));
  try {
    return make(...args.with(index, onEnded));
  } catch (error) {
    endAll(ends, false);
    throw error;
  }
}

function wrapEntryPoint(patch: Patch, entry: EntryPoint, original: Method): Method {
  return function (...args) {
    const isFollowed = patch.isFollowing &&
      (entry.form !== "callback" || callbackIndexOf(args) >= 0);
    if (!isFollowed) return original.apply(this, args);
    const ends = ignoreErrors(() => watchFiles(patch, entry, this, args)) ?? [];
    if (ends.length === 0) return patch.callInside(original, this, args);
    const make: Method = (...given) => patch.callInside(original, this, given);
    if (entry.form === "callback") return callWithCallback(ends, args, make);
    return (entry.form === "sync" ? callSync : callAsync)(ends, () => make(...args));
  };
}

/** Wraps each row of a table of entry points, until the patch is restored. */
export function patchEntryPoints(patch: Patch, entries: EntryPoint[]): void {
  for (const entry of entries) {
    patch.wrap(entry.owner, entry.name, (original) => wrapEntryPoint(patch, entry, original));
  }
}
