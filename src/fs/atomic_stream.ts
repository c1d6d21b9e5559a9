/** `createWriteStream` with `atomic`. It is the runtime's stream, with a sink in place of its `fs`. */

import { Buffer } from "node:buffer";
import type fs from "node:fs";
import { type Callback, callBack } from "../async/call_back.ts";
import { type Method, wrapMethod } from "../follow/wrap.ts";
import { anchor, type AnchoredFile } from "../input/file_ref.ts";
import { createSink } from "../streams/create_sink.ts";
import { RuntimeSink } from "../streams/runtime_sink.ts";
import type { Sink } from "../streams/sink.ts";
import {
  atomically,
  atomicError,
  type GivenOptions,
  parseFsPath,
  parseOptions,
} from "./arguments.ts";
import { destroyedError, toNodeError } from "./errors.ts";
import { construct, forgetWithStream } from "./node_stream.ts";
import type { RuntimeFunction } from "./runtime_functions.ts";

/** Nobody can look at a temporary file, so the sink writes it behind the producer, and syncs and closes it. */
function operationsOf(sink: Sink, file: AnchoredFile): Record<string, unknown> {
  function write(bytes: Uint8Array, given: unknown, callback: Method): void {
    callBack(
      sink.write(bytes),
      (error) => callback(error && toNodeError(error, "write"), bytes.length, given),
    );
  }
  return {
    open: (_path: unknown, _flags: unknown, _mode: unknown, callback: Callback<number>) =>
      callBack(
        sink.open().finally(file.cwd.release),
        (error, fd) => callback(error && toNodeError(error, "open", file.path) as Error, fd),
      ),
    write: (
      _fd: number,
      buffer: Uint8Array,
      offset: number,
      length: number,
      _at: unknown,
      callback: Method,
    ) => write(buffer.subarray(offset, offset + length), buffer, callback),
    writev: (_fd: number, buffers: Uint8Array[], _at: unknown, callback: Method) =>
      write(Buffer.concat(buffers), buffers, callback),
    fsync: (_fd: number, callback: Callback) => callback(null),
    close: (_fd: number, callback: Callback) => callBack(sink.abandon(), callback),
  };
}

/**
 * Replaces the file at the stream's end. A `destroy()` that comes meanwhile gives the sink up. If that is
 * too late to keep the old file, it waits, so that `finish` tells of the new one.
 */
function commitAtEnd(stream: fs.WriteStream, sink: Sink, path: string): void {
  const final = stream._final;
  let isCommitting = false;
  let putOffDestroy: (() => void) | undefined;
  function commit(callback: Callback): void {
    isCommitting = true;
    callBack(sink.close(), (error) => {
      isCommitting = false;
      if (error) putOffDestroy?.();
      callback(error && toNodeError(error, "write", path) as Error);
      if (!error && putOffDestroy) stream.once("finish", putOffDestroy);
    });
  }
  stream._final = (callback) =>
    final
      ? final.call(stream, (error) => error ? callback(error) : commit(callback))
      : commit(callback);
  wrapMethod(stream, "destroy", (destroy) => (...args) => {
    if (!isCommitting) return destroy.apply(stream, args);
    putOffDestroy ??= () => destroy.apply(stream, args);
    sink.abandon(args[0] ?? destroyedError());
    return stream;
  });
}

/** Returns a stream that replaces a file only at a clean end. */
export function createAtomicStream(
  create: RuntimeFunction,
  path: fs.PathLike,
  given: GivenOptions,
): fs.WriteStream {
  const clash = ["fd", "fs", "start"].find((name) => (given[name] ?? undefined) !== undefined);
  if (clash) throw atomicError(`cannot be joined with "${clash}"`);
  if (given.autoClose === false) throw atomicError('cannot be joined with "autoClose: false"');
  const checked = parseFsPath(path);
  const destination = atomically(checked, parseOptions({ ...given, flag: given.flags }, "w"));
  const file = anchor(checked!);
  const sink = create.isMocked ? new RuntimeSink(file, destination) : createSink(file, destination);
  const stream = construct<fs.WriteStream>(
    create.original,
    path,
    given,
    file,
    operationsOf(sink, file),
  );
  commitAtEnd(stream, sink, file.path!);
  forgetWithStream(stream, sink);
  return stream;
}
