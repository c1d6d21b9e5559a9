/** Serves the reads of a stream. A worker makes each chunk, which spares the event loop that work. */
import { Buffer } from "node:buffer";
import { SystemError } from "../../sys/errno.ts";
import { scratchBuffer } from "../scratch.ts";
import {
  closeReader,
  hasLostFile,
  openReader,
  type Reader,
  type ReaderOptions,
  readInto,
} from "./reader.ts";

/** Asks for some chunks of `size` bytes each. */
export interface ReadRequest {
  readonly size: number;

  /** How many chunks to read at most. Default: 1. */
  readonly chunks?: number;
  /** Set for an early read, which may be thrown away: how many bytes the consumer has had. */
  readonly consumed?: number;
}

/** What was read. */
export interface ReadResult {
  /** The chunks. They are transferred, not copied. */
  readonly buffers: ArrayBuffer[];
  readonly bytesRead: number;
  /** Missing once the file has been closed. */
  readonly reader?: Reader;
}

function readChunk(reader: Reader, size: number, keepFrom?: number): ArrayBuffer {
  // A chunk that is likely to be filled is read in place, and so needs no zeros first.
  const isLikelyFull = reader.position + size <= (reader.dropBehind?.file.size ?? reader.firstSize);
  const isInPlace = isLikelyFull || size > scratchBuffer().length;
  const into = isInPlace ? Buffer.allocUnsafeSlow(size) : scratchBuffer().subarray(0, size);
  const bytesRead = readInto(reader, into, keepFrom);
  const chunk = isInPlace && bytesRead === size
    ? into
    : new Uint8Array(into.subarray(0, bytesRead));
  return chunk.buffer as ArrayBuffer;
}

function readNewChunks(reader: Reader, request: ReadRequest, keepFrom?: number): ArrayBuffer[] {
  const { size, chunks = 1 } = request;
  const buffers: ArrayBuffer[] = [];
  do {
    const chunk = readChunk(reader, Math.min(size, reader.end - reader.position), keepFrom);
    if (chunk.byteLength === 0) break;
    buffers.push(chunk);
  } while (buffers.length < chunks && reader.state === "flowing");
  return buffers;
}

/**
 * Serves one request. The first opens the file, and one that meets the end for the consumer closes
 * it, so a small file needs only one. A failure closes the file too.
 */
export function readChunks(
  from: ReaderOptions | Reader,
  request: ReadRequest,
): ReadResult {
  const reader = "fd" in from ? from : openReader(from).reader;
  const firstPosition = reader.position;
  const isEarly = request.consumed !== undefined;
  const keepFrom = isEarly ? reader.start + request.consumed : undefined;
  let buffers: ArrayBuffer[];
  try {
    if (reader === from && hasLostFile(reader)) throw new SystemError("EBADF", "read");
    buffers = readNewChunks(reader, request, keepFrom);
  } catch (error) {
    closeReader(reader, keepFrom ?? firstPosition);
    throw error;
  }
  const bytesRead = reader.position - firstPosition;
  // Where a borrowed file's position belongs depends on what the consumer goes on to take.
  const staysOpen = reader.state !== "ended" || isEarly || reader.movesPosition;
  if (staysOpen) return { buffers, bytesRead, reader };
  closeReader(reader, reader.position);
  return { buffers, bytesRead };
}
