/** `createWriteStream`. */
import fs from "node:fs";
import type { DestinationOptions } from "../core/replace/destination.ts";
import { anchor, type AnchoredFile, type CheckedFile } from "../input/file_ref.ts";
import { createSink } from "../streams/create_sink.ts";
import type { Sink } from "../streams/sink.ts";
import {
  atomically,
  atomicError,
  type GivenOptions,
  isAtomic,
  parseFsPath,
  parseOptions,
  toBytes,
  toObject,
} from "./arguments.ts";
import { destroyedError, toNodeError } from "./errors.ts";
import {
  canServe,
  type Channel,
  construct,
  endWithStream,
  type NodeStream,
  pathToOpen,
} from "./node_stream.ts";
import { type Callback, callBack } from "./stream_file.ts";

/** The writes of one stream. */
class WriteChannel implements Channel {
  fd: number | undefined;
  readonly #options: DestinationOptions;
  #sink: Sink | undefined;

  constructor(options: DestinationOptions) {
    this.#options = options;
  }

  #open(file: CheckedFile): Promise<number> {
    this.#sink = createSink(file, this.#options);
    return this.#sink.open();
  }

  /** Opens a temporary file, and resolves to its descriptor. */
  openReplacement(file: AnchoredFile): Promise<number> {
    return this.#open(file).catch(throwAs("open", file.path)).finally(file.cwd.release);
  }

  async write(fd: number, chunks: Uint8Array[]): Promise<void> {
    this.fd = fd;
    if (!this.#sink) await this.#open({ fd }).catch(throwAs("write"));
    for (const chunk of chunks) await this.#sink!.write(chunk).catch(throwAs("write"));
  }

  async finish(path: string | undefined): Promise<void> {
    await this.#sink?.close().catch(throwAs("write", path));
  }

  async stop(): Promise<void> {
    await this.#sink?.abandon(destroyedError());
  }

  async forget(): Promise<void> {
    await this.#sink?.forget();
  }
}

function throwAs(doing: string, path?: string): (error: unknown) => never {
  return (error) => {
    throw toNodeError(error, doing, path);
  };
}

/** Has a stream write through a channel. */
function connect(stream: NodeStream<fs.WriteStream>, channel: WriteChannel, path?: string): void {
  function write(chunks: Uint8Array[], callback: Callback): void {
    callBack(channel.write(stream.fd!, chunks), (error) => {
      if (stream.destroyed) return callback(destroyedError());
      if (!error) stream.bytesWritten += chunks.reduce((sum, { length }) => sum + length, 0);
      callback(error);
    });
  }
  stream._write = (chunk, encoding, callback) => write([toBytes(chunk, encoding)!], callback);
  stream._writev = (items, callback) =>
    write(items.map(({ chunk, encoding }) => toBytes(chunk, encoding)!), callback);
  stream._final = (callback) => callBack(channel.finish(path), callback);
}

/** The channel owns the temporary file, so the stream has nothing to sync or to close. */
function replacementOperations(channel: WriteChannel, file: AnchoredFile): Record<string, unknown> {
  const skip = (_fd: number, callback: Callback): void => callback(null);
  const open = (
    _path: unknown,
    _flags: unknown,
    _mode: unknown,
    callback: Callback<number>,
  ): void => callBack(channel.openReplacement(file), callback);
  return { open, close: skip, fsync: skip, write: fs.write, writev: fs.writev };
}

function createAtomicStream(path: fs.PathLike, given: GivenOptions): fs.WriteStream {
  const clash = ["fd", "fs", "start"].find((name) => (given[name] ?? undefined) !== undefined);
  if (clash) throw atomicError(`cannot be joined with "${clash}"`);
  if (given.autoClose === false) throw atomicError('cannot be joined with "autoClose: false"');
  const checked = parseFsPath(path);
  const channel = new WriteChannel(
    atomically(checked, parseOptions({ ...given, flag: given.flags }, "w")),
  );
  const file = anchor(checked!);
  const stream = construct(
    fs.createWriteStream,
    path,
    given,
    file,
    replacementOperations(channel, file),
  );
  endWithStream(stream, channel, file, false);
  connect(stream, channel, file.path);
  return stream;
}

/** Stands in for `fs.createWriteStream`. */
export function createWriteStream(
  ...args: Parameters<typeof fs.createWriteStream>
): fs.WriteStream {
  const [path] = args;
  const given = toObject(args[1]);
  if (isAtomic(given)) return createAtomicStream(path, given!);
  if (!canServe(path, given)) return fs.createWriteStream(...args);
  const file = pathToOpen(path, given);
  const stream = construct(fs.createWriteStream, path, given, file);
  const channel = new WriteChannel({ method: "truncate", start: stream.start });
  endWithStream(stream, channel, file, file !== undefined && given.autoClose !== false);
  connect(stream, channel);
  // A write of nothing touches no page, and yet it can fail.
  const write = stream._write;
  stream._write = (chunk, ...rest) =>
    (chunk.length > 0 ? write : fs.WriteStream.prototype._write).call(stream, chunk, ...rest);
  return stream;
}
