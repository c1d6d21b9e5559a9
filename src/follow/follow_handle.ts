/** Puts a follower on a `FileHandle`, which stays the runtime's own. */

import type { FileHandle } from "node:fs/promises";
import { ignore } from "../async/abort.ts";
import { WINDOW_BYTES } from "../core/span.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { closeKeptWithProgram } from "../sys/locks/user_file.ts";
import { callAsync, type EndOfCall } from "./around_call.ts";
import type { Follower } from "./follower.ts";
import { sizeOfData, type TransferForm, transferForms } from "./transfer_arguments.ts";
import type { Watcher } from "./watch/watcher.ts";
import { wrapMethod } from "./wrap.ts";

/** Resolves when the follower lets the program go on. It is undefined if that is at once. */
function turnOf(follower: Follower, waiting?: Promise<void>): Promise<void> | undefined {
  let isPassed = false;
  const turn = new Promise<void>((resolve) =>
    follower.passOn(() => {
      isPassed = true;
      resolve();
    }, waiting)
  );
  return isPassed ? undefined : turn;
}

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
  if (!follower.mayHoldCallbacks) return make();
  async function run(): Promise<unknown> {
    let bytes = 0;
    try {
      const result = await make() as { bytesRead?: number; bytesWritten?: number };
      bytes = result.bytesRead ?? result.bytesWritten ?? 0;
      return result;
    } finally {
      if (call) follower.complete(call, bytes, false);
      await turnOf(follower);
    }
  }
  return run();
}

/** Starts to follow a call that writes some bytes at the position of a descriptor, out of our sight. */
export function followWholeWrite(
  follower: Follower,
  watcher: Watcher,
  fd: number,
  bytes: number,
  blocks: boolean,
): EndOfCall | undefined {
  if (bytes > WINDOW_BYTES) {
    return watcher.begin({ target: fd, access: "write", lasts: "call", bytes, blocks })?.endCall;
  }
  // Smaller pieces may add up to a scan.
  const call = follower.begin("write", null, bytes, blocks);
  return call && ((hasSucceeded) => {
    follower.complete(call, hasSucceeded ? bytes : 0, blocks);
    return blocks ? undefined : turnOf(follower);
  });
}

/**
 * Follows all that is read or written through a handle, for as long as `isOn` says so. `follower` is
 * that of its descriptor, and `onClose` is called as that is closed.
 */
export function followHandle(
  handle: FileHandle,
  follower: Follower,
  watcher: Watcher,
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

  function wrapWhole(name: string, begin: (args: unknown[]) => EndOfCall | undefined): void {
    wrapMethod(handle, name, (original) => (...args) => {
      const make = (): unknown => original.apply(handle, args);
      const end = isFollowed() ? ignoreErrors(() => begin(args)) : undefined;
      return end ? callAsync([end], make) : make();
    });
  }
  wrapWhole(
    "readFile",
    () =>
      watcher.begin({ target: handle.fd, access: "read", lasts: "call", blocks: false })?.endCall,
  );
  for (const name of ["writeFile", "appendFile"]) {
    wrapWhole(
      name,
      ([data, encoding]) =>
        followWholeWrite(follower, watcher, handle.fd, sizeOfData(data, encoding), false),
    );
  }

  let closing: Promise<unknown> | undefined;
  wrapMethod(handle, "close", (close) => () => {
    if (closing) return Promise.all([close.call(handle), closing]).then(ignore);
    onClose?.();
    closeKeptWithProgram(handle.fd);
    follower.beforeClose(false);
    const closed = callAsync(
      [() => turnOf(follower, follower.end(false))],
      () => close.call(handle),
    );
    closing = closed.catch(ignore);
    return closed;
  });
}
