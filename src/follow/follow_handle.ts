/** Puts a follower on a `FileHandle`, which stays the runtime's own. */

import type { FileHandle } from "node:fs/promises";
import { ignore } from "../async/abort.ts";
import { WINDOW_BYTES } from "../core/span.ts";
import { ignoreErrors } from "../sys/errno.ts";
import type { Follower, FollowOptions } from "./follower.ts";
import { type TransferForm, transferForms } from "./transfer_arguments.ts";
import {
  callAsync,
  type EndOfCall,
  followWholeRead,
  followWholeWrite,
  sizeOfData,
} from "./whole_call.ts";
import { wrapMethod } from "./wrap.ts";

/** Makes a read or a write that gives a promise, under a follower. */
function followTransfer(
  follower: Follower,
  form: TransferForm,
  args: unknown[],
  make: () => unknown,
): unknown {
  const [first, second, third, fourth] = args;
  const size = form.sizeOf(first, second, third);
  const call = follower.begin(form.direction, form.offsetOf(first, second, fourth), size, false);
  if (!call) return make();
  let bytes = 0;
  async function run(): Promise<unknown> {
    const result = await make() as { bytesRead?: number; bytesWritten?: number };
    bytes = result.bytesRead ?? result.bytesWritten ?? 0;
    return result;
  }
  return run().finally(() => follower.end(call, bytes, false));
}

/** Has to come before a call that writes some bytes at the position of a descriptor. */
export function followDescriptorWrite(
  follower: Follower,
  fd: number,
  bytes: number,
  options: FollowOptions,
  blocks: boolean,
): EndOfCall | undefined {
  if (bytes > WINDOW_BYTES) return followWholeWrite(fd, { bytes, from: "start" }, options, blocks);
  // Smaller pieces may add up to a scan.
  const call = follower.begin("write", null, bytes, blocks);
  return call && ((hasSucceeded) => follower.end(call, hasSucceeded ? bytes : 0, blocks));
}

/**
 * Follows all that is read or written through a handle, for as long as `isOn` says so. `follower` is
 * that of its descriptor, and `onClose` is called as that is closed.
 */
export function followHandle(
  handle: FileHandle,
  follower: Follower,
  options: FollowOptions,
  isOn: () => boolean = () => true,
  onClose?: () => void,
): void {
  const isFollowed = (): boolean => handle.fd >= 0 && isOn();
  for (const [name, form] of transferForms()) {
    wrapMethod(handle, name, (original) => (...args) => {
      const make = (): unknown => original.apply(handle, args);
      return isFollowed() ? followTransfer(follower, form, args, make) : make();
    });
  }

  function wrapWhole(name: string, begin: (data: unknown) => EndOfCall | undefined): void {
    wrapMethod(handle, name, (original) => (...args) => {
      const make = (): unknown => original.apply(handle, args);
      const end = isFollowed() ? ignoreErrors(() => begin(args[0])) : undefined;
      return end ? callAsync([end], make) : make();
    });
  }
  wrapWhole("readFile", () => followWholeRead(handle.fd, options, false));
  for (const name of ["writeFile", "appendFile"]) {
    wrapWhole(
      name,
      (data) => followDescriptorWrite(follower, handle.fd, sizeOfData(data), options, false),
    );
  }

  let closing: Promise<unknown> | undefined;
  wrapMethod(handle, "close", (close) => () => {
    if (closing) return Promise.all([close.call(handle), closing]).then(ignore);
    onClose?.();
    const finish = follower.prepareClose();
    const closed = (close.call(handle) as Promise<void>).finally(finish);
    closing = closed.catch(ignore);
    return closed;
  });
}
