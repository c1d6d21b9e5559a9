/** `writeFileSync` and `writeFile`. */
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { onAbort } from "../async/abort.ts";
import { retryWhileBusySync } from "../async/retry.ts";
import { writeWhole } from "../core/io/whole_file.ts";
import { openWriter } from "../core/io/writer.ts";
import { abandonDestination, commitDestination, runSteps } from "../core/replace/commit.ts";
import { type DestinationOptions, openDestination } from "../core/replace/destination.ts";
import { WINDOW_BYTES } from "../core/span.ts";
import { type CheckedFile, whileAnchored } from "../input/file_ref.ts";
import { permittedDestinationSync } from "../streams/access.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { createSink } from "../streams/create_sink.ts";
import type { Sink } from "../streams/sink.ts";
import { RUNTIME_FILE_SYSTEM } from "../sys/files/file_system.ts";
import { watchKeptDescriptors } from "../workers/pool.ts";
import {
  atomically,
  atomicError,
  type FileOptions,
  inPlace,
  isAtomic,
  parseOptions,
  parsePathOrFd,
  parsePathOrHandle,
  toBytes,
  toObject,
} from "./arguments.ts";
import { abortError, toNodeError } from "./errors.ts";

type Chunks = Iterable<unknown> | AsyncIterable<unknown>;

/** Returns how to write a file, or undefined if that is left to the runtime. */
function destinationFor(
  file: CheckedFile | undefined,
  options: FileOptions | undefined,
  hasData: boolean,
  atomic: boolean,
): DestinationOptions | undefined {
  if (!atomic) return file && options && hasData && canUseLibc(file) ? inPlace(options) : undefined;
  const destination = atomically(file, options);
  if (!hasData) throw atomicError("needs data that node:fs can write");
  return destination;
}

/** Where libc cannot be used, the runtime writes the temporary file. */
function replaceWithRuntime(path: string, options: DestinationOptions, bytes: Uint8Array): void {
  const destination = openDestination(RUNTIME_FILE_SYSTEM, path, options);
  try {
    fs.writeFileSync(destination.fd, bytes);
    runSteps(RUNTIME_FILE_SYSTEM, commitDestination(RUNTIME_FILE_SYSTEM, destination));
  } catch (error) {
    abandonDestination(RUNTIME_FILE_SYSTEM, destination);
    throw error;
  }
}

/** Stands in for `fs.writeFileSync`. */
export function writeFileSync(...args: Parameters<typeof fs.writeFileSync>): void {
  const file = parsePathOrFd(args[0]);
  const given = toObject(args[2]);
  const options = parseOptions(given, "w");
  const bytes = options && toBytes(args[1], options.encoding);
  const destination = destinationFor(file, options, bytes !== undefined, isAtomic(given));
  if (!destination || !file || !bytes) return fs.writeFileSync(...args);
  try {
    if (!canUseLibc(file)) return replaceWithRuntime(file.path!, destination, bytes);
    const target = permittedDestinationSync(file, destination);
    writeWhole(retryWhileBusySync(() => openWriter(target, destination)), bytes);
  } catch (error) {
    throw toNodeError(error, stepOf(error, file), file.path);
  } finally {
    watchKeptDescriptors();
  }
}

/** A replacement looks at its path before it opens anything. */
function stepOf(error: unknown, { path }: CheckedFile): string {
  const isAboutName = path !== undefined && ["stat", "readlink"].includes(Object(error).syscall);
  return isAboutName ? "open" : "write";
}

function isIterable(data: unknown): data is Chunks {
  const object = Object(data);
  return typeof (object[Symbol.asyncIterator] ?? object[Symbol.iterator]) === "function";
}

/** A large chunk goes in parts, so that an abort need not wait for all of it. */
async function writeChunks(
  sink: Sink,
  chunks: Chunks,
  options: FileOptions,
): Promise<void> {
  for await (const chunk of chunks) {
    const bytes = toBytes(chunk, options.encoding) ?? Buffer.from(chunk as number[]);
    for (let start = 0; start < bytes.length; start += WINDOW_BYTES) {
      await sink.write(bytes.subarray(start, start + WINDOW_BYTES));
    }
  }
}

async function writeOffThread(
  file: CheckedFile,
  destination: DestinationOptions,
  chunks: Chunks,
  options: FileOptions,
): Promise<void> {
  const { signal } = options;
  const sink = createSink(file, destination);
  const stopListening = onAbort(signal, () => sink.abandon(signal!.reason));
  let step = "open";
  try {
    await sink.open();
    step = "write";
    await writeChunks(sink, chunks, options);
    await sink.close();
  } catch (error) {
    await sink.abandon(error);
    throw signal?.aborted ? abortError(signal) : toNodeError(error, step, file.path);
  } finally {
    stopListening();
  }
}

/** Stands in for `fs.promises.writeFile`. */
export async function writeFile(...args: Parameters<typeof fs.promises.writeFile>): Promise<void> {
  const [, data] = args;
  const file = parsePathOrHandle(args[0]);
  const given = toObject(args[2]);
  const options = parseOptions(given, "w");
  const chunks = typeof data === "string" || ArrayBuffer.isView(data) ? [data] : data;
  const destination = destinationFor(file, options, isIterable(chunks), isAtomic(given));
  if (!destination || !file || !options) return await fs.promises.writeFile(...args);
  await whileAnchored(file, (anchored) => writeOffThread(anchored, destination, chunks, options));
}
