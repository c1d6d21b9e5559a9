/** `createWriteStream`. The runtime writes, and a follower drops behind it. */

import fs from "node:fs";
import { after, type Callback, callBack } from "../async/call_back.ts";
import { followWriteStream, type StreamFollower } from "../follow/follow_stream.ts";
import { type Method, unwrap } from "../follow/wrap.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { SystemError } from "../sys/errno.ts";
import { write } from "../sys/files/io.ts";
import { mayHoldLock } from "../sys/locks/user_file.ts";
import { runOnWorker } from "../workers/pool.ts";
import { type GivenOptions, isAtomic, toObject } from "./arguments.ts";
import { createAtomicStream } from "./atomic_stream.ts";
import { toNodeError } from "./errors.ts";
import { canFollowStreams, construct, forgetWithStream, pathToOpen } from "./node_stream.ts";
import { RuntimeFunction } from "./runtime_functions.ts";
import { StreamFile } from "./stream_file.ts";

const CREATE = /* @__PURE__ */ new RuntimeFunction("createWriteStream");

/** Deno's functions take no descriptor from libc. That is seldom needed, and so may block. */
function writeByLibc(
  ...[fd, buffer, offset, length, position, callback]: [
    number,
    Uint8Array,
    number,
    number,
    number?,
    Method?,
  ]
): void {
  const size = write(fd, buffer.subarray(offset, offset + length), position ?? null);
  const error = size < 0 ? toNodeError(new SystemError(-size, "write"), "write") : null;
  after(Promise.resolve(), () => callback!(error, Math.max(0, size), buffer));
}

function writeOperations(streamFile: StreamFile): Record<string, unknown> {
  const byRuntime = (name: string, args: unknown[]): unknown =>
    (unwrap(Reflect.get(fs, name)) as Method)(...args);
  return {
    ...streamFile.operations(),
    write: (...args: Parameters<typeof writeByLibc>) =>
      streamFile.isFromLibc ? writeByLibc(...args) : byRuntime("write", args),
    writev(fd: number, buffers: Uint8Array[], position: number | undefined, callback: Method) {
      if (!streamFile.isFromLibc) return byRuntime("writev", [fd, buffers, position, callback]);
      // The stream goes on with whatever is left.
      const [first] = buffers as [Uint8Array];
      writeByLibc(
        fd,
        first,
        0,
        first.length,
        position,
        (error, size) => callback(error, size, buffers),
      );
    },
    fsync(fd: number, callback: Callback) {
      // Deno's own would close a duplicate, and so drop the locks of the process.
      const isOurs = streamFile.isFromLibc || (streamFile.stat && mayHoldLock(fd));
      if (!isOurs) return fs.fsync(fd, callback);
      callBack(
        runOnWorker("sync", fd),
        (error) => callback(error && toNodeError(error, "fsync") as Error),
      );
    },
  };
}

/** Makes the owner outside the scope of the stream, so that no closure keeps the stream from being collected. */
function ownerOf(streamFile: StreamFile, follower: StreamFollower): { forget(): Promise<void> } {
  return {
    async forget() {
      await follower.current?.end(false);
      await streamFile.forget();
    },
  };
}

function createOnPath(path: fs.PathLike, given: GivenOptions, file: AnchoredFile): fs.WriteStream {
  const streamFile = new StreamFile(file);
  const stream = construct<fs.WriteStream>(CREATE, path, given, file, writeOperations(streamFile));
  const follower = followWriteStream(stream);
  if (given.autoClose !== false) forgetWithStream(stream, ownerOf(streamFile, follower));
  return stream;
}

/** Stands in for `fs.createWriteStream`. */
export const createWriteStream: typeof fs.createWriteStream = CREATE.withStandIn(
  function createWriteStream(...args: Parameters<typeof fs.createWriteStream>): fs.WriteStream {
    const given = toObject(args[1]);
    if (isAtomic(given)) return createAtomicStream(CREATE, args[0], given!);
    if (!canFollowStreams()) return CREATE.call(...args);
    const file = pathToOpen(CREATE, args[0], given);
    if (file) return createOnPath(args[0], given!, file);
    const stream = CREATE.call<fs.WriteStream>(...args);
    if (stream instanceof fs.WriteStream) followWriteStream(stream);
    return stream;
  },
);
