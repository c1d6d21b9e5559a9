/**
 * `readFileSync` and `readFile`. Our own reader serves them, as it keeps the bound and the locks of the
 * process, and reads a small cached file without a worker.
 */

import { Buffer } from "node:buffer";
import fs from "node:fs";
import { ignore, onAbort } from "../async/abort.ts";
import { retryWhileBusySync } from "../async/retry.ts";
import { accountFor } from "../cache/file_records.ts";
import { closeReader, openReader, type ReaderOptions } from "../core/io/reader.ts";
import { readWhole } from "../core/io/whole_file.ts";
import { type CheckedFile, whileAnchored } from "../input/file_ref.ts";
import { permittedFile } from "../streams/access.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { BLOCK_BYTES } from "../streams/memory_blocks.ts";
import type { Chunk } from "../streams/source.ts";
import { WorkerSource } from "../streams/worker_source.ts";
import {
  areAllKnown,
  type FileOptions,
  parseOptions,
  parsePathOrFd,
  parsePathOrHandle,
  toObject,
} from "./arguments.ts";
import {
  asAnchored,
  callRuntimeOnFile,
  callRuntimeOnFileSync,
  isUnknownToKernel,
} from "./by_runtime.ts";
import { abortError, toNodeError } from "./errors.ts";
import { RuntimeFunction } from "./runtime_functions.ts";
import { withDescriptor } from "./whole_file_queue.ts";

const READ_FILE_SYNC = /* @__PURE__ */ new RuntimeFunction("readFileSync");
const READ_FILE = /* @__PURE__ */ new RuntimeFunction("promises.readFile");
const STEPS = [new RuntimeFunction("openSync"), new RuntimeFunction("readSync")];

/** Node refuses a larger file. Whether to do so is left to the runtime. */
const MAX_FILE_BYTES = 2 ** 31 - 1;
/** Most files end within this, which a worker reads without allocating it first. */
const FIRST_CHUNK_BYTES = BLOCK_BYTES / 2;

function readerOptions(file: CheckedFile, { flags }: FileOptions): ReaderOptions {
  if (flags !== fs.constants.O_RDONLY) permittedFile(file, "write");
  return { file: permittedFile(file, "read"), offset: null, length: Infinity, flags };
}

function decode(bytes: Buffer, { encoding }: FileOptions): Buffer | string {
  return encoding ? bytes.toString(encoding) : bytes;
}

/** Returns undefined for a file that is left to the runtime. */
function readOnThisThread(file: CheckedFile, options: FileOptions): Buffer | undefined {
  try {
    const { reader } = retryWhileBusySync(() => openReader(readerOptions(file, options)));
    accountFor(reader.firstSize);
    if (reader.firstSize <= MAX_FILE_BYTES) return readWhole(reader);
    closeReader(reader, reader.position);
    return undefined;
  } catch (error) {
    if (isUnknownToKernel(error)) return undefined;
    throw toNodeError(error, "fstat", file.path);
  }
}

/** Stands in for `fs.readFileSync`. */
export const readFileSync: typeof fs.readFileSync = READ_FILE_SYNC.withStandIn(
  function readFileSync(...args: Parameters<typeof fs.readFileSync>): Buffer | string {
    const file = parsePathOrFd(args[0]);
    const given = toObject(args[1]);
    const options = parseOptions(given, "r");
    const isMocked = READ_FILE_SYNC.isMocked || STEPS.some((step) => step.isMocked);
    const isOurs = file && options && !isMocked && areAllKnown(given!) && canUseLibc(file);
    const bytes = isOurs ? readOnThisThread(file, options) : undefined;
    if (bytes) return decode(bytes, options!);
    return callRuntimeOnFileSync({ runtime: READ_FILE_SYNC, args, file, options, isMocked });
  } as typeof fs.readFileSync,
);

/** Each chunk is copied to its place as it comes, so that the file is not held twice. */
async function readRest(source: WorkerSource, first: Chunk): Promise<Buffer> {
  const whole = Buffer.allocUnsafeSlow(Math.max(0, source.expectedBytes));
  const beyond: Chunk[] = [];
  let size = 0;
  for (let chunk = first; chunk.length > 0; chunk = await source.read(BLOCK_BYTES)) {
    if (beyond.length > 0 || size + chunk.length > whole.length) {
      beyond.push(chunk);
    } else {
      whole.set(chunk, size);
      size += chunk.length;
    }
  }
  const isExact = size === whole.length && beyond.length === 0;
  return isExact ? whole : Buffer.concat([whole.subarray(0, size), ...beyond]);
}

async function readWithSource(
  file: CheckedFile,
  options: FileOptions,
): Promise<Buffer | undefined> {
  const { signal } = options;
  const source = new WorkerSource(readerOptions(file, options));
  const stopListening = onAbort(signal, () => source.close(signal!.reason).catch(ignore));
  try {
    const first = await source.read(FIRST_CHUNK_BYTES);
    if (source.isAtEnd) return Buffer.from(first.buffer);
    return source.expectedBytes > MAX_FILE_BYTES ? undefined : await readRest(source, first);
  } finally {
    stopListening();
    await source.close();
  }
}

/** Resolves to undefined for a file that is left to the runtime. */
async function readOffThread(file: CheckedFile, options: FileOptions): Promise<Buffer | undefined> {
  const { signal } = options;
  try {
    return await withDescriptor(signal, () => readWithSource(file, options));
  } catch (error) {
    if (signal?.aborted) throw abortError(signal);
    if (isUnknownToKernel(error)) return undefined;
    throw toNodeError(error, "read", file.path);
  }
}

/** Stands in for `fs.promises.readFile`. */
export const readFile: typeof fs.promises.readFile = READ_FILE.withStandIn(
  async function readFile(
    ...args: Parameters<typeof fs.promises.readFile>
  ): Promise<Buffer | string> {
    const file = parsePathOrHandle(args[0]);
    const given = toObject(args[1]);
    const options = parseOptions(given, "r");
    const { isMocked } = READ_FILE;
    const call = { runtime: READ_FILE, args, file, options, isMocked };
    if (!file || !options || isMocked || !areAllKnown(given!) || !canUseLibc(file)) {
      return await callRuntimeOnFile(call);
    }
    return await whileAnchored(file, async (anchored) => {
      const bytes = await readOffThread(anchored, options);
      return bytes ? decode(bytes, options) : await callRuntimeOnFile(asAnchored(call, anchored));
    });
  } as typeof fs.promises.readFile,
);
