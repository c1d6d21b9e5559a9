/**
 * `createReadStream`. Our reader serves the `read` of the stream's `fs` functions, which takes 0.6 to 0.9
 * of the time that a follower does. A stream on a mock, or with its own `fs`, gets a follower.
 */

import fs from "node:fs";
import { ignore } from "../async/abort.ts";
import { after, callBack } from "../async/call_back.ts";
import { bytesLeftOf, type FileReadStream, followReadStream } from "../follow/follow_stream.ts";
import { wrapMethod } from "../follow/wrap.ts";
import { symbolOf } from "../input/borrowed_file.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { type Stat, statFd } from "../sys/files/stat.ts";
import { mayHoldLock } from "../sys/locks/user_file.ts";
import { type GivenOptions, parsePathOrFd, parsePathOrHandle, toObject } from "./arguments.ts";
import { toNodeError } from "./errors.ts";
import { canFollowStreams, construct, forgetWithStream, pathToOpen } from "./node_stream.ts";
import { RuntimeFunction } from "./runtime_functions.ts";
import { StreamFile } from "./stream_file.ts";
import { StreamReader } from "./stream_reader.ts";

const CREATE = /* @__PURE__ */ new RuntimeFunction("createReadStream");
const READ = /* @__PURE__ */ new RuntimeFunction("read");

type ReadArguments = [
  fd: number,
  buffer: Uint8Array,
  offset: number,
  length: number,
  position: number | undefined,
  callback: (error: Error | null, bytesRead?: number, buffer?: Uint8Array) => void,
];

/** Makes the reader outside the scope of the stream, so that no closure keeps the stream from being collected. */
function readerOf(streamFile: StreamFile): StreamReader {
  const reader = new StreamReader();
  streamFile.beforeClose = () => reader.stop();
  return reader;
}

/** The runtime reads pipes, and the files of `/proc`, which seem empty. On Deno that drops a file's locks. */
function suitsReader(fd: number, stat: Stat | undefined): boolean {
  return stat?.kind === "block device" ||
    (stat?.kind === "file" && (stat.size > 0 || mayHoldLock(fd)));
}

function serveRead(reader: StreamReader, stream: object, args: ReadArguments): void {
  const [fd, buffer, offset, length, position, callback] = args;
  const into = buffer.subarray(offset, offset + length);
  const reading = reader.read(
    fd,
    into,
    position ?? undefined,
    bytesLeftOf(stream as FileReadStream),
  );
  callBack(
    reading,
    (error, size) => callback(error && toNodeError(error, "read") as Error, size, buffer),
  );
}

function createOnPath(path: fs.PathLike, given: GivenOptions, file: AnchoredFile): fs.ReadStream {
  const streamFile = new StreamFile(file);
  const reader = readerOf(streamFile);
  function read(...args: ReadArguments): void {
    if (streamFile.isFromLibc || suitsReader(args[0], streamFile.stat)) {
      serveRead(reader, stream, args);
    } else READ.call(...args);
  }
  const stream = construct<fs.ReadStream>(CREATE, path, given, file, {
    ...streamFile.operations(),
    read,
  });
  if (given.autoClose !== false) forgetWithStream(stream, streamFile);
  return stream;
}

/**
 * Has our reader serve a stream that was given an open file. Returns false if it cannot. The `fs` option
 * cannot be joined with a `FileHandle`, so the `read` is put among the functions that the stream has chosen.
 */
function serveOpenFile(stream: fs.ReadStream, given: unknown): boolean {
  const file = parsePathOrFd(given) ?? parsePathOrHandle(given);
  const key = symbolOf(stream, "kFs");
  const fd = file?.fd;
  if (fd === undefined || !key || !suitsReader(fd, ignoreErrors(() => statFd(fd, true)))) {
    return false;
  }
  const reader = new StreamReader(file);
  const read = (...args: ReadArguments): void => serveRead(reader, stream, args);
  Reflect.set(stream, key, Object.create(Reflect.get(stream, key), { read: { value: read } }));
  wrapMethod(
    stream,
    "_destroy",
    (destroy) => (...args) => after(reader.stop().catch(ignore), () => destroy.apply(stream, args)),
  );
  forgetWithStream(stream, reader);
  return true;
}

/** Stands in for `fs.createReadStream`. */
export const createReadStream: typeof fs.createReadStream = CREATE.withStandIn(
  function createReadStream(...args: Parameters<typeof fs.createReadStream>): fs.ReadStream {
    if (!canFollowStreams()) return CREATE.call(...args);
    const given = toObject(args[1]);
    const file = READ.isMocked ? undefined : pathToOpen(CREATE, args[0], given);
    if (file) return createOnPath(args[0], given!, file);
    const stream = CREATE.call<fs.ReadStream>(...args);
    const isPlain = given && !given.fs && !CREATE.isMocked && !READ.isMocked;
    const isServed = isPlain && serveOpenFile(stream, given.fd);
    if (!isServed && stream instanceof fs.ReadStream) followReadStream(stream);
    return stream;
  },
);
