/** `open`, which gives the runtime's own `FileHandle` with a follower on it. */

import type fs from "node:fs";
import { DROP_ALL } from "../follow/file_policy.ts";
import { followHandle } from "../follow/follow_handle.ts";
import { followReadStream, followWriteStream } from "../follow/follow_stream.ts";
import { Follower } from "../follow/follower.ts";
import { wrapMethod } from "../follow/wrap.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { libc } from "../sys/ffi/libc.ts";
import { STAND_IN_WATCHER } from "./by_runtime.ts";
import { RuntimeFunction } from "./runtime_functions.ts";

const OPEN = /* @__PURE__ */ new RuntimeFunction("promises.open");

/** Stands in for `fs.promises.open`. */
export const open: typeof fs.promises.open = OPEN.withStandIn(
  async function open(
    ...args: Parameters<typeof fs.promises.open>
  ): Promise<fs.promises.FileHandle> {
    const handle = await OPEN.call<Promise<fs.promises.FileHandle>>(...args);
    if (!canUseLibc({ fd: 0 })) return handle;
    followHandle(handle, new Follower(handle.fd, DROP_ALL), STAND_IN_WATCHER);
    if (!libc().runtime.streamsBypassHandle) return handle;
    const streams = { createReadStream: followReadStream, createWriteStream: followWriteStream };
    for (const [name, follow] of Object.entries(streams)) {
      wrapMethod(handle, name, (create) => (...options) => {
        const stream = create.apply(handle, options);
        follow(stream as never);
        return stream;
      });
    }
    return handle;
  },
);
