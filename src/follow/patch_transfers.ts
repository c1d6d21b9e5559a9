/** Wraps the functions of `node:fs` that read, write or close a descriptor. */

import { ignoreErrors } from "../sys/errno.ts";
import { closeKeptWithProgram } from "../sys/locks/user_file.ts";
import { followHandle } from "./follow_handle.ts";
import type { Follower } from "./follower.ts";
import type { Patch } from "./patch.ts";
import type { Call } from "./run.ts";
import { type TransferForm, transferForms } from "./transfer_arguments.ts";
import { callbackIndexOf, type Method } from "./wrap.ts";

function begin(
  follower: Follower,
  form: TransferForm,
  args: unknown[],
  blocks: boolean,
): Call | undefined {
  const offset = form.offsetOf(args[1], args[2], args[4]);
  return follower.begin(form.direction, offset, form.sizeOf(args[1], args[2], args[3]), blocks);
}

function wrapSyncTransfer(patch: Patch, form: TransferForm, original: Method): Method {
  return function (...args) {
    const follower = patch.followerOf(args[0]);
    const call = follower && begin(follower, form, args, true);
    if (!call) return original.apply(this, args);
    let bytes = 0;
    try {
      bytes = original.apply(this, args) as number;
      return bytes;
    } finally {
      follower.complete(call, bytes, true);
    }
  };
}

function wrapTransfer(patch: Patch, form: TransferForm, original: Method): Method {
  return function (...args) {
    const index = callbackIndexOf(args);
    const follower = index > 0 ? patch.followerOf(args[0]) : undefined;
    const call = follower && begin(follower, form, args, false);
    if (!follower?.mayHoldCallbacks) return original.apply(this, args);
    const callback = args[index] as Method;
    args[index] = (...results: unknown[]) => {
      if (call) follower.complete(call, Number(results[1] ?? 0), false);
      follower.passOn(() => callback(...results));
    };
    try {
      return original.apply(this, args);
    } catch (error) {
      if (call) follower.complete(call, 0, false);
      throw error;
    }
  };
}

/** The runtime's own `close` throws a failure if it is given no callback. */
function throwIfError(error: unknown): void {
  if (error) throw error;
}

function wrapClose(patch: Patch, original: Method): Method {
  return function (...args) {
    const [fd, callback = throwIfError] = args;
    if (typeof callback !== "function") return original.apply(this, args);
    const follower = patch.takeFollower(fd);
    closeKeptWithProgram(fd);
    if (!follower) return original.apply(this, args);
    follower.beforeClose(false);
    return original.call(
      this,
      fd,
      (...results: unknown[]) =>
        follower.passOn(() => (callback as Method)(...results), follower.end(false)),
    );
  };
}

function wrapOpenHandle(patch: Patch, original: Method): Method {
  return async function (...args) {
    const { isFollowing } = patch;
    const handle = await original.apply(this, args) as Parameters<typeof followHandle>[0];
    ignoreErrors(() => {
      const { fd } = handle;
      // The last file with this number may have been closed out of our sight.
      patch.takeFollower(fd)?.end(false);
      const follower = isFollowing && patch.followerOf(fd);
      if (follower) {
        followHandle(
          handle,
          follower,
          patch.watcher,
          () => patch.isOn,
          () => patch.takeFollower(fd),
        );
      }
    });
    return handle;
  };
}

/** Wraps the functions that read, write or close a descriptor, until the patch is restored. */
export function patchTransfers(patch: Patch, fs: { promises: object }): void {
  for (const [name, form] of transferForms()) {
    patch.wrap(fs, name, (original) => wrapTransfer(patch, form, original));
    patch.wrap(fs, `${name}Sync`, (original) => wrapSyncTransfer(patch, form, original));
  }
  patch.wrap(fs, "close", (original) => wrapClose(patch, original));
  patch.wrap(fs, "closeSync", (original) =>
    function (...args) {
      const follower = patch.takeFollower(args[0]);
      follower?.beforeClose(true);
      follower?.end(true);
      closeKeptWithProgram(args[0]);
      return original.apply(this, args);
    });
  patch.wrap(fs.promises, "open", (original) => wrapOpenHandle(patch, original));
}
