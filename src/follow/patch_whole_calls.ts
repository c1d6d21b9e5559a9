/** Wraps `readFile`, `writeFile`, `appendFile` and `copyFile`. For a small file they cost one `stat` at most. */

import { ignore } from "../async/abort.ts";
import { after } from "../async/call_back.ts";
import type { PathOrFd } from "../core/file.ts";
import { isDescriptor, isPath, parsePath } from "../input/file_ref.ts";
import { ignoreErrors, isError } from "../sys/errno.ts";
import { close, O_PATH, tryOpenCached } from "../sys/files/open.ts";
import { STAT_FLAGS, statFd, tryStat } from "../sys/files/stat.ts";
import { followDescriptorWrite } from "./follow_handle.ts";
import { callbackIndexOf, type Patch } from "./patch_transfers.ts";
import { isScan, MIN_SCAN_BYTES } from "./scan.ts";
import {
  callAsync,
  callSync,
  type EndOfCall,
  followWholeRead,
  followWholeWrite,
  sizeOfData,
  startOfFlag,
} from "./whole_call.ts";
import type { Method } from "./wrap.ts";

/** This many logs that grow by small appends to their paths are kept track of. */
const MAX_LOGS = 64;

type Ends = (EndOfCall | undefined)[];

/** One of those functions. */
interface WholeCall {
  /** Whether its first argument is a file that it reads. */
  readonly reads: boolean;
  /** Begins to follow a call. `size` is that of the file that it reads. */
  follow(args: unknown[], size: number, blocks: boolean): Ends;
}

/** Returns a path or a descriptor as libc takes it, or undefined for a bad argument. */
function targetOf(file: unknown): PathOrFd | undefined {
  if (typeof file === "string") return file.toWellFormed();
  if (isPath(file)) return parsePath("open", file);
  const fd = typeof file === "number" ? file : Object(file).fd;
  return isDescriptor(fd) ? fd : undefined;
}

/** Returns the size of a file, which is 0 if it has none. With undefined, finding out could wait. */
function sizeOf(target: PathOrFd | undefined, blocks: boolean): number | undefined {
  if (typeof target !== "string") return target === undefined ? 0 : statFd(target, true).size;
  if (blocks) return Object(tryStat(target, STAT_FLAGS.dontSync)).size ?? 0;
  const fd = tryOpenCached(target, O_PATH);
  if (fd < 0) return isError(fd, "EAGAIN", "ENOSYS", "EPERM", "EINVAL") ? undefined : 0;
  try {
    return statFd(fd, true).size;
  } finally {
    close(fd);
  }
}

function writeCall(patch: Patch, defaultFlag: string, appended: Map<string, number>): WholeCall {
  const { options } = patch;
  /** Small appends add up to a scan. Returns how much came before this one, once that is worth a look. */
  function earlierAppends(path: string, bytes: number): number | undefined {
    const before = appended.get(path) ?? 0;
    if (before === 0 && appended.size >= MAX_LOGS) appended.delete(appended.keys().next().value!);
    appended.set(path, before + bytes);
    const isDue =
      Math.floor((before + bytes) / MIN_SCAN_BYTES) > Math.floor(before / MIN_SCAN_BYTES);
    return isDue ? Math.min(before, options.policy.minSize + MIN_SCAN_BYTES) : undefined;
  }
  return {
    reads: false,
    follow([file, data, given], _size, blocks) {
      const target = targetOf(file);
      const bytes = sizeOfData(data);
      const from = startOfFlag(Object(given).flag ?? defaultFlag);
      if (typeof target === "number") {
        const follower = patch.followerOf(target)!;
        return [followDescriptorWrite(follower, target, bytes, options, blocks)];
      }
      if (target === undefined) return [];
      const earlier = from === "end" && bytes < MIN_SCAN_BYTES ? earlierAppends(target, bytes) : 0;
      const least = from === "emptied"
        ? Math.max(options.policy.minSize, MIN_SCAN_BYTES)
        : MIN_SCAN_BYTES;
      if (earlier === undefined || earlier + bytes < least) return [];
      return [followWholeWrite(target, { bytes, from, earlier }, options, blocks)];
    },
  };
}

function wholeCallsOf(patch: Patch): Record<string, WholeCall> {
  const { options } = patch;
  const appended = new Map<string, number>();
  return {
    readFile: {
      reads: true,
      follow: ([file], _size, blocks) => [followWholeRead(targetOf(file)!, options, blocks)],
    },
    copyFile: {
      reads: true,
      follow: ([from, to], bytes, blocks) => [
        followWholeRead(targetOf(from)!, options, blocks),
        ignoreErrors(() =>
          followWholeWrite(targetOf(to)!, { bytes, from: "emptied" }, options, blocks)
        ),
      ],
    },
    writeFile: writeCall(patch, "w", appended),
    appendFile: writeCall(patch, "a", appended),
  };
}

/** Wraps the three forms of one function. */
class WholeCallWrapper {
  readonly #patch: Patch;
  readonly #call: WholeCall;
  readonly #stat: (path: unknown) => Promise<{ size: number }>;

  constructor(patch: Patch, call: WholeCall, stat: (path: unknown) => Promise<{ size: number }>) {
    this.#patch = patch;
    this.#call = call;
    this.#stat = stat;
  }

  #beginWithSize(args: unknown[], size: number, blocks: boolean): Ends {
    const { policy } = this.#patch.options;
    if (this.#call.reads && !isScan(policy, { start: 0, end: size }, size)) return [];
    return ignoreErrors(() => this.#call.follow(args, size, blocks))?.filter(Boolean) ?? [];
  }

  /** Begins to follow a call. If its file's name is not cached, the runtime looks that up first. */
  #begin(args: unknown[], blocks: boolean): Ends | Promise<Ends> {
    if (!this.#patch.isOn || this.#patch.isInsideCall) return [];
    let size: number | undefined;
    try {
      size = this.#call.reads ? sizeOf(targetOf(args[0]), blocks) : 0;
    } catch {
      return [];
    }
    if (size !== undefined) return this.#beginWithSize(args, size, blocks);
    return this.#stat(args[0]).then(
      ({ size }) => this.#beginWithSize(args, size, blocks),
      () => [],
    );
  }

  #make(original: Method, self: unknown, args: unknown[]): unknown {
    const wasInside = this.#patch.isInsideCall;
    this.#patch.isInsideCall = true;
    try {
      return original.apply(self, args);
    } finally {
      this.#patch.isInsideCall = wasInside;
    }
  }

  callSync(original: Method, self: unknown, args: unknown[]): unknown {
    const ends = this.#begin(args, true) as Ends;
    if (ends.length === 0) return this.#make(original, self, args);
    return callSync(ends, () => this.#make(original, self, args));
  }

  callWithPromise(original: Method, self: unknown, args: unknown[]): unknown {
    const make = (ends: Ends): unknown =>
      ends.length === 0
        ? original.apply(self, args)
        : callAsync(ends, () => this.#make(original, self, args));
    const begun = this.#begin(args, false);
    return Array.isArray(begun) ? make(begun) : begun.then(make);
  }

  callWithCallback(original: Method, self: unknown, args: unknown[]): unknown {
    const index = callbackIndexOf(args);
    if (index < 0) return original.apply(self, args);
    const callback = args[index] as Method;
    const make = (ends: Ends): unknown => {
      if (ends.length === 0) return this.#make(original, self, args);
      const end = (hasSucceeded: boolean): Promise<unknown> | undefined => {
        const waits = ends.flatMap((end) => end!(hasSucceeded) ?? []);
        return waits.length > 0 ? Promise.all(waits) : undefined;
      };
      const onEnded = (...results: unknown[]): void =>
        after(end(!results[0]), () => callback(...results));
      try {
        return this.#make(original, self, args.with(index, onEnded));
      } catch (error) {
        end(false)?.catch(ignore);
        throw error;
      }
    };
    const begun = this.#begin(args, false);
    if (Array.isArray(begun)) return make(begun);
    // A bad argument cannot be thrown any more by then.
    begun.then(make).catch((error) => after(begun, () => callback(error)));
    return undefined;
  }
}

/** Puts those wrappers in place. */
export function patchWholeCalls(
  patch: Patch,
  fs: { promises: { stat(path: never): Promise<{ size: number }> } },
): void {
  const { stat } = fs.promises;
  for (const [name, call] of Object.entries(wholeCallsOf(patch))) {
    const wrapper = new WholeCallWrapper(patch, call, async (path) => await stat(path as never));
    const forms = [
      [fs, name, wrapper.callWithCallback],
      [fs, `${name}Sync`, wrapper.callSync],
      [fs.promises, name, wrapper.callWithPromise],
    ] as const;
    for (const [owner, key, form] of forms) {
      patch.wrap(owner, key, (original) =>
        function (...args) {
          return form.call(wrapper, original, this, args);
        });
    }
  }
}
