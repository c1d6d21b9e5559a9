/**
 * `writeFileSync` and `writeFile`. Our own writer serves them, as it keeps the bound and the locks of the
 * process, and writes a small file in one request.
 */

import { Buffer } from "node:buffer";
import type fs from "node:fs";
import { setImmediate } from "node:timers";
import { ignore, onAbort } from "../async/abort.ts";
import { retryWhileBusySync } from "../async/retry.ts";
import { writeWhole } from "../core/io/whole_file.ts";
import { openWriter } from "../core/io/writer.ts";
import { abandonDestination, commitDestination, runSteps } from "../core/replace/commit.ts";
import { type DestinationOptions, openDestination } from "../core/replace/destination.ts";
import { WINDOW_BYTES } from "../core/span.ts";
import { accessOfFlag } from "../follow/node_entry_points.ts";
import { sizeOfData } from "../follow/transfer_arguments.ts";
import { anchor, type AnchoredFile, type CheckedFile } from "../input/file_ref.ts";
import { permittedDestinationSync } from "../streams/access.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { createSink } from "../streams/create_sink.ts";
import { RuntimeSink } from "../streams/runtime_sink.ts";
import type { Sink } from "../streams/sink.ts";
import { RUNTIME_FILE_SYSTEM } from "../sys/files/runtime_file_system.ts";
import { queueSmallOutput } from "../workers/small_output_queue.ts";
import {
  areAllKnown,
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
import {
  asAnchored,
  callRuntimeOnFile,
  callRuntimeOnFileSync,
  isUnknownToKernel,
  type RuntimeCall,
} from "./by_runtime.ts";
import { abortError, toNodeError } from "./errors.ts";
import { RuntimeFunction } from "./runtime_functions.ts";
import { afterEarlierReplacements, withDescriptor } from "./whole_file_queue.ts";

const WRITE_FILE_SYNC = /* @__PURE__ */ new RuntimeFunction("writeFileSync");
const WRITE_FILE = /* @__PURE__ */ new RuntimeFunction("promises.writeFile");
const STEPS = [new RuntimeFunction("openSync"), new RuntimeFunction("writeSync")];

type Chunks = Iterable<unknown> | AsyncIterable<unknown>;

function toRuntimeCall(
  runtime: RuntimeFunction,
  args: unknown[],
  file: CheckedFile | undefined,
  isMocked: boolean,
): RuntimeCall {
  const options = parseOptions(toObject(args[2]), "w");
  const write = { bytes: sizeOfData(args[1], args[2]), access: accessOfFlag(options?.flags) };
  return { runtime, args, file, options, isMocked, write };
}

/** Returns how to write a file, or undefined if that is left to the runtime. */
function destinationFor(
  { args, file, options, isMocked }: RuntimeCall,
  hasData: boolean,
): DestinationOptions | undefined {
  const given = toObject(args[2]);
  if (!isAtomic(given)) {
    const isOurs = file && options && hasData && !isMocked && areAllKnown(given!) &&
      canUseLibc(file);
    return isOurs ? inPlace(options) : undefined;
  }
  const destination = atomically(file, options);
  if (!hasData) throw atomicError("needs data that node:fs can write");
  return destination;
}

/** Where libc cannot be used, the runtime writes the temporary file. */
function replaceWithRuntime(path: string, options: DestinationOptions, bytes: Uint8Array): void {
  const destination = openDestination(RUNTIME_FILE_SYSTEM, path, options);
  try {
    WRITE_FILE_SYNC.call(destination.fd, bytes);
    runSteps(RUNTIME_FILE_SYSTEM, commitDestination(RUNTIME_FILE_SYSTEM, destination));
  } catch (error) {
    abandonDestination(RUNTIME_FILE_SYSTEM, destination);
    throw error;
  }
}

/** A replacement looks at its path before it opens anything. */
function stepOf(error: unknown, { path }: CheckedFile): string {
  const isAboutName = path !== undefined && ["stat", "readlink"].includes(Object(error).syscall);
  return isAboutName ? "open" : "write";
}

/** Stands in for `fs.writeFileSync`. */
export const writeFileSync: typeof fs.writeFileSync = WRITE_FILE_SYNC.withStandIn(
  function writeFileSync(...args: Parameters<typeof fs.writeFileSync>): void {
    const isMocked = WRITE_FILE_SYNC.isMocked || STEPS.some((step) => step.isMocked);
    const file = parsePathOrFd(args[0]);
    const call = toRuntimeCall(WRITE_FILE_SYNC, args, file, isMocked);
    const bytes = call.options && toBytes(args[1], call.options.encoding);
    const destination = destinationFor(call, bytes !== undefined);
    if (!destination || !file || !bytes) return callRuntimeOnFileSync(call);
    try {
      if (isMocked || !canUseLibc(file)) return replaceWithRuntime(file.path!, destination, bytes);
      const target = permittedDestinationSync(file, destination);
      writeWhole(retryWhileBusySync(() => openWriter(target, destination)), bytes);
    } catch (error) {
      if (destination.method === "open" && isUnknownToKernel(error)) {
        return callRuntimeOnFileSync(call);
      }
      throw toNodeError(error, stepOf(error, file), file.path);
    } finally {
      queueSmallOutput();
    }
  },
);

function isIterable(data: unknown): data is Chunks {
  const object = Object(data);
  return typeof (object[Symbol.asyncIterator] ?? object[Symbol.iterator]) === "function";
}

/** A large chunk goes in parts, so that an abort need not wait for all of it. */
async function writeChunks(sink: Sink, chunks: Chunks, { encoding }: FileOptions): Promise<void> {
  await sink.open();
  for await (const chunk of chunks) {
    const bytes = toBytes(chunk, encoding) ?? Buffer.from(chunk as number[]);
    for (let start = 0; start < bytes.length; start += WINDOW_BYTES) {
      await sink.write(bytes.subarray(start, start + WINDOW_BYTES));
    }
  }
  await sink.close();
}

async function writeWithSink(sink: Sink, data: unknown, options: FileOptions): Promise<void> {
  const { signal } = options;
  const bytes = toBytes(data, options.encoding);
  const stopListening = onAbort(signal, () => sink.abandon(signal!.reason));
  try {
    // A worker can be done at once. As with the runtime's function, an abort in the next tick counts.
    if (signal) await new Promise((resolve) => setImmediate(resolve));
    signal?.throwIfAborted();
    // An iterable may wait for another call, and so must not make that wait for a descriptor.
    if (bytes) await withDescriptor(signal, () => sink.writeWhole(bytes));
    else await writeChunks(sink, data as Chunks, options);
  } catch (error) {
    await sink.abandon(error);
    throw error;
  } finally {
    stopListening();
  }
}

async function writeOffThread(
  call: RuntimeCall,
  file: AnchoredFile,
  destination: DestinationOptions,
): Promise<void> {
  const { args: [, data], isMocked } = call;
  const options = call.options!;
  const sink = isMocked ? new RuntimeSink(file, destination) : createSink(file, destination);
  const write = (): Promise<void> => writeWithSink(sink, data, options);
  // A stream that fails before it is read would throw out of the event loop. Reading it meets that error.
  if (typeof Object(data).on === "function") Object(data).on("error", ignore);
  try {
    if (destination.method === "open") await write();
    else await afterEarlierReplacements(file, options.signal, write);
  } catch (error) {
    if (options.signal?.aborted) throw abortError(options.signal);
    if (destination.method === "open" && isUnknownToKernel(error)) {
      return await callRuntimeOnFile(asAnchored(call, file));
    }
    throw toNodeError(error, stepOf(error, file), file.path);
  } finally {
    file.cwd.release();
  }
}

/** Stands in for `fs.promises.writeFile`. */
export const writeFile: typeof fs.promises.writeFile = WRITE_FILE.withStandIn(
  async function writeFile(...args: Parameters<typeof fs.promises.writeFile>): Promise<void> {
    const [, data] = args;
    const file = parsePathOrHandle(args[0]);
    const call = toRuntimeCall(WRITE_FILE, args, file, WRITE_FILE.isMocked);
    const destination = destinationFor(call, ArrayBuffer.isView(data) || isIterable(data));
    if (!destination || !file) return await callRuntimeOnFile(call);
    await writeOffThread(call, anchor(file), destination);
  },
);
