/** `readFileSync` and `readFile`. */
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { ignore, onAbort } from "../async/abort.ts";
import { retryWhileBusySync } from "../async/retry.ts";
import { closeReader, openReader, type ReaderOptions } from "../core/io/reader.ts";
import { readWhole } from "../core/io/whole_file.ts";
import { type CheckedFile, whileAnchored } from "../input/file_ref.ts";
import { permittedFile } from "../streams/access.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { BLOCK_BYTES } from "../streams/memory_blocks.ts";
import type { Chunk } from "../streams/source.ts";
import { WorkerSource } from "../streams/worker_source.ts";
import { watchKeptDescriptors } from "../workers/pool.ts";
import {
  type FileOptions,
  parseOptions,
  parsePathOrFd,
  parsePathOrHandle,
  toObject,
} from "./arguments.ts";
import { abortError, toNodeError } from "./errors.ts";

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

/** Returns undefined for a file that is too large. */
function readOnThisThread(file: CheckedFile, options: FileOptions): Buffer | undefined {
  try {
    const { reader } = retryWhileBusySync(() => openReader(readerOptions(file, options)));
    if (reader.firstSize <= MAX_FILE_BYTES) return readWhole(reader);
    closeReader(reader, reader.position);
    return undefined;
  } catch (error) {
    throw toNodeError(error, "fstat", file.path);
  } finally {
    watchKeptDescriptors();
  }
}

/** Stands in for `fs.readFileSync`. */
export function readFileSync(...args: Parameters<typeof fs.readFileSync>): Buffer | string {
  const file = parsePathOrFd(args[0]);
  const options = parseOptions(toObject(args[1]), "r");
  const bytes = file && options && canUseLibc(file) ? readOnThisThread(file, options) : undefined;
  return bytes ? decode(bytes, options!) : fs.readFileSync(...args);
}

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

/** Resolves to undefined for a file that is too large. */
async function readOffThread(file: CheckedFile, options: FileOptions): Promise<Buffer | undefined> {
  const { signal } = options;
  const source = new WorkerSource(readerOptions(file, options));
  const stopListening = onAbort(signal, () => source.close(signal!.reason).catch(ignore));
  try {
    const first = await source.read(FIRST_CHUNK_BYTES);
    if (source.isAtEnd) return Buffer.from(first.buffer);
    return source.expectedBytes > MAX_FILE_BYTES ? undefined : await readRest(source, first);
  } catch (error) {
    throw signal?.aborted ? abortError(signal) : toNodeError(error, "read", file.path);
  } finally {
    stopListening();
    await source.close();
  }
}

/** Stands in for `fs.promises.readFile`. */
export async function readFile(
  ...args: Parameters<typeof fs.promises.readFile>
): Promise<Buffer | string> {
  const file = parsePathOrHandle(args[0]);
  const options = parseOptions(toObject(args[1]), "r");
  const bytes = file && options && canUseLibc(file)
    ? await whileAnchored(file, (anchored) => readOffThread(anchored, options))
    : undefined;
  return bytes ? decode(bytes, options!) : await fs.promises.readFile(...args);
}
