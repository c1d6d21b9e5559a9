/** Wraps the functions whose files the watcher looks after. For a small file they cost one `stat` at most. */

import type { EntryPoint, UseEntryPoint } from "../../runtimes/runtime.ts";
import { after } from "../async/call_back.ts";
import type { PathOrFd } from "../core/file.ts";
import { isDescriptor, isPath, parsePath } from "../input/file_ref.ts";
import { ignoreErrors, unlessRefused } from "../sys/errno.ts";
import { callAsync, callSync, endAll, type EndOfCall } from "./around_call.ts";
import { followWholeWrite } from "./follow_handle.ts";
import type { Patch } from "./patch.ts";
import { sizeOfData } from "./transfer_arguments.ts";
import type { UseHandle } from "./watch/use.ts";
import { callbackIndexOf, type Method, wrapMethod } from "./wrap.ts";

/** The uses that outlast their calls, by the object that the call gave. */
const usesOfResults = /* @__PURE__ */ new WeakMap<object, UseHandle>();

/** Returns a path or a descriptor as libc takes it, or undefined for a bad argument. */
function targetOf(file: unknown): PathOrFd | undefined {
  if (typeof file === "string") return file.includes("\0") ? undefined : file.toWellFormed();
  if (isPath(file)) return unlessRefused(() => parsePath("open", file));
  const fd = typeof file === "number" ? file : Object(file).fd;
  return isDescriptor(fd) ? fd : undefined;
}

function closeUseOf(holder: unknown): void {
  usesOfResults.get(holder as object)?.close();
}

/** What has begun with a call. */
interface Begun {
  readonly ends: EndOfCall[];
  /** The use that outlasts the call, if there is one. */
  lasting?: UseHandle;
}

/** Tells the watcher of the files of a call that is about to be made. */
function beginUses(patch: Patch, entry: UseEntryPoint, self: unknown, args: unknown[]): Begun {
  const { lasts, form } = entry;
  const begun: Begun = { ends: [] };
  if (lasts === "never") return begun;
  // A function that only opens a file, or makes a lazy object, does not wait for its data.
  const blocks = form === "sync" && lasts === "call";
  if (blocks) patch.watcher.step(true);
  for (const { file, access, data, encoding, blob } of entry.usesOf(args, self)) {
    const target = targetOf(file);
    if (target === undefined) continue;
    const bytes = sizeOfData(data, encoding);
    if (typeof target === "number" && access !== "read") {
      const end = followWholeWrite(patch.followerOf(target)!, patch.watcher, target, bytes, blocks);
      if (end) begun.ends.push(end);
      continue;
    }
    const use = patch.watcher.begin({ target, access, lasts, bytes, blocks, isWhole: !blob });
    if (!use) continue;
    closeUseOf(blob);
    begun.ends.push(use.endCall);
    if (lasts !== "call") begun.lasting = use;
  }
  return begun;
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

function wrapUse(patch: Patch, entry: UseEntryPoint, original: Method): Method {
  const { form, lasts, methodsOf } = entry;
  return function (...args) {
    const isFollowed = patch.isFollowing && (form !== "callback" || callbackIndexOf(args) >= 0);
    if (!isFollowed) return original.apply(this, args);
    const { ends = [], lasting } = ignoreErrors(() => beginUses(patch, entry, this, args)) ?? {};
    const make: Method = (...given) => patch.callInside(original, this, given);
    if (ends.length === 0 && (lasts !== "never" || !methodsOf)) return make(...args);
    if (form === "callback") return callWithCallback(ends, args, make);
    function takeResult(result: unknown): unknown {
      if (typeof result !== "object" || result === null) return result;
      if (lasting) usesOfResults.set(result, lasting);
      for (const method of methodsOf?.(result, args) ?? []) {
        wrapMethod(result, method.name, (original) => wrapEntryPoint(patch, method, original));
      }
      return result;
    }
    if (form === "sync") return takeResult(callSync(ends, () => make(...args)));
    const settled = callAsync(ends, () => make(...args));
    return lasts === "call" ? settled : settled.then(takeResult);
  };
}

function wrapClose(original: Method): Method {
  return function (...args) {
    const result = original.apply(this, args);
    if (result instanceof Promise && usesOfResults.has(this as object)) {
      return callAsync([() => void closeUseOf(this)], () => result);
    }
    closeUseOf(this);
    return result;
  };
}

function wrapEntryPoint(patch: Patch, entry: EntryPoint, original: Method): Method {
  if (entry.role === "use") return wrapUse(patch, entry, original);
  if (entry.role === "close") return wrapClose(original);
  return function (...args) {
    patch.watcher.step(entry.blocks);
    return original.apply(this, args);
  };
}

/** Wraps each row of a table of entry points, until the patch is restored. */
export function patchEntryPoints(patch: Patch, entries: EntryPoint[]): void {
  for (const entry of entries) {
    patch.wrap(entry.owner, entry.name, (original) => wrapEntryPoint(patch, entry, original));
  }
}
