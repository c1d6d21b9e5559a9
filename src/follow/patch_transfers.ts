/** Wraps the functions of `node:fs` that read, write or close a descriptor. */

import { after } from "../async/call_back.ts";
import { isDescriptor } from "../input/file_ref.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { followHandle } from "./follow_handle.ts";
import { Follower, type FollowOptions } from "./follower.ts";
import type { Call } from "./run.ts";
import { type TransferForm, transferForms } from "./transfer_arguments.ts";
import { type Method, wrapMethod } from "./wrap.ts";

/** What the wrappers of one patch share. */
export class Patch {
  readonly options: FollowOptions & { readonly policy: { readonly minSize: number } };
  /** Unset once the patch has been restored. A wrapper that cannot be taken out then only passes calls on. */
  isOn = true;
  /** Set while the runtime does a call that is followed whole, and may make other wrapped calls for it. */
  isInsideCall = false;
  readonly #followers = new Map<number, Follower>();
  readonly #undos: (() => void)[] = [];

  constructor(options: Patch["options"]) {
    this.options = options;
  }

  /** Wraps a function until the patch is restored. */
  wrap(owner: object, name: string, makeWrapper: (original: Method) => Method): void {
    this.#undos.push(wrapMethod(owner, name, makeWrapper));
  }

  /** Returns the follower of a descriptor, unless the call is not to be followed. */
  followerOf(fd: unknown): Follower | undefined {
    if (!this.isOn || this.isInsideCall || !isDescriptor(fd)) return undefined;
    let follower = this.#followers.get(fd);
    if (!follower) {
      follower = new Follower(fd, this.options);
      this.#followers.set(fd, follower);
    }
    return follower;
  }

  /** Takes away the follower of a descriptor that is being closed, and returns it. */
  takeFollower(fd: unknown): Follower | undefined {
    const follower = this.#followers.get(fd as number);
    this.#followers.delete(fd as number);
    return follower;
  }

  restore(): void {
    this.isOn = false;
    for (const undo of this.#undos.splice(0)) undo();
    for (const follower of this.#followers.values()) follower.finish(true);
    this.#followers.clear();
  }
}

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
      follower.end(call, bytes, true);
    }
  };
}

/** Returns the place of the callback among some arguments, or -1. */
export function callbackIndexOf(args: unknown[]): number {
  return args.findLastIndex((argument) => typeof argument === "function");
}

function wrapTransfer(patch: Patch, form: TransferForm, original: Method): Method {
  return function (...args) {
    const index = callbackIndexOf(args);
    const follower = index > 0 ? patch.followerOf(args[0]) : undefined;
    const call = follower && begin(follower, form, args, false);
    if (!call) return original.apply(this, args);
    const callback = args[index] as Method;
    args[index] = (...results: unknown[]) =>
      after(follower.end(call, Number(results[1] ?? 0), false), () => callback(...results));
    try {
      return original.apply(this, args);
    } catch (error) {
      follower.end(call, 0, false);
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
    const follower = typeof callback === "function" ? patch.takeFollower(fd) : undefined;
    if (!follower) return original.apply(this, args);
    const finish = follower.prepareClose();
    return original.call(
      this,
      fd,
      (...results: unknown[]) => after(finish(), () => (callback as Method)(...results)),
    );
  };
}

function wrapOpenHandle(patch: Patch, original: Method): Method {
  return async function (...args) {
    const handle = await original.apply(this, args) as Parameters<typeof followHandle>[0];
    ignoreErrors(() => {
      const { fd } = handle;
      // The last file with this number may have been closed out of our sight.
      patch.takeFollower(fd)?.finish(false);
      const follower = patch.followerOf(fd);
      if (follower) {
        followHandle(
          handle,
          follower,
          patch.options,
          () => patch.isOn,
          () => patch.takeFollower(fd),
        );
      }
    });
    return handle;
  };
}

/** Puts those wrappers in place. */
export function patchTransfers(patch: Patch, fs: { promises: object }): void {
  for (const [name, form] of transferForms()) {
    patch.wrap(fs, name, (original) => wrapTransfer(patch, form, original));
    patch.wrap(fs, `${name}Sync`, (original) => wrapSyncTransfer(patch, form, original));
  }
  patch.wrap(fs, "close", (original) => wrapClose(patch, original));
  patch.wrap(fs, "closeSync", (original) =>
    function (...args) {
      patch.takeFollower(args[0])?.finish(true);
      return original.apply(this, args);
    });
  patch.wrap(fs.promises, "open", (original) => wrapOpenHandle(patch, original));
}
