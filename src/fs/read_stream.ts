/** `createReadStream`. */
import { Buffer } from "node:buffer";
import fs from "node:fs";
import type { ReaderOptions } from "../core/io/reader.ts";
import type { Chunk } from "../streams/source.ts";
import { WorkerSource } from "../streams/worker_source.ts";
import { toObject } from "./arguments.ts";
import { toNodeError } from "./errors.ts";
import { canServe, type Channel, construct, endWithStream, pathToOpen } from "./node_stream.ts";
import { callBack } from "./stream_file.ts";

/** The reads of one stream. */
class ReadChannel implements Channel {
  fd: number | undefined;
  readonly #range: Omit<ReaderOptions, "file">;

  #source: WorkerSource | undefined;

  constructor(range: Omit<ReaderOptions, "file">) {
    this.#range = range;
  }

  /** A stream without `autoClose` is never destroyed, so its reader is closed at the end. */
  async read(fd: number, size: number): Promise<Chunk> {
    this.fd = fd;
    this.#source ??= new WorkerSource({ ...this.#range, file: fd });
    const chunk = await this.#source.read(size);
    if (chunk.length === 0) await this.stop();
    return chunk;
  }

  async stop(): Promise<void> {
    await this.#source?.close(new Error("The stream was stopped"));
  }

  async forget(): Promise<void> {
    await this.#source?.forget();
  }
}

/** Stands in for `fs.createReadStream`. */
export function createReadStream(...args: Parameters<typeof fs.createReadStream>): fs.ReadStream {
  const [path] = args;
  const given = toObject(args[1]);
  if (!canServe(path, given)) return fs.createReadStream(...args);
  const file = pathToOpen(path, given);
  const stream = construct(fs.createReadStream, path, given, file);

  const { start, end = Infinity } = given as { start?: number; end?: number };
  const ownsFd = file !== undefined && (given.autoClose ?? true) === true;
  const length = end - (start ?? 0) + 1;
  const channel = new ReadChannel({ offset: start ?? null, length, isPrivate: ownsFd });
  endWithStream(stream, channel, file, ownsFd);

  /** Without `autoClose`, a failure leaves the file open. */
  function fail(error: Error): void {
    if (given!.autoClose === false) stream.emit("error", error);
    else stream.destroy(error);
  }
  function onChunk(error: Error | null, chunk?: Chunk): void {
    if (stream.destroyed) return;
    if (error) return fail(toNodeError(error, "read") as Error);
    stream.bytesRead += chunk!.length;
    stream.push(chunk!.length === 0 ? null : Buffer.from(chunk!.buffer));
  }
  stream._read = (size) => callBack(channel.read(stream.fd!, size), onChunk);
  return stream;
}
