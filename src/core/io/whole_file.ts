/** Reads or writes all of a file on this thread, and waits for as long as that takes. */
import { Buffer } from "node:buffer";
import { isReady } from "../../sys/files/io.ts";
import type { PathOrFd } from "../file.ts";
import type { DestinationOptions } from "../replace/destination.ts";
import { KiB } from "../span.ts";
import { abandonWriter, commitWriter } from "./finish_writer.ts";
import { closeReader, type Reader, readInto } from "./reader.ts";
import { openWriter, type Writer, writeSome } from "./writer.ts";

/** A file of unknown size is read in chunks of this size. */
const CHUNK_BYTES = 64 * KiB;
const NO_TIMEOUT = -1;

function readToEnd(reader: Reader): Buffer {
  const chunks: Buffer[] = [];
  const scratch = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  while (reader.state !== "ended") {
    if (reader.state === "waiting") isReady("read", reader.fd, NO_TIMEOUT);
    chunks.push(Buffer.from(scratch.subarray(0, readInto(reader, scratch))));
  }
  return Buffer.concat(chunks);
}

/** Reads what the file had when it was opened, and closes the reader. */
export function readWhole(reader: Reader): Buffer {
  try {
    const size = reader.firstSize - reader.start;
    if (size <= 0) return readToEnd(reader);
    const bytes = Buffer.allocUnsafeSlow(size);
    const bytesRead = readInto(reader, bytes);
    // The rest of the buffer holds whatever was in that memory before.
    return bytesRead === size ? bytes : Buffer.from(bytes.subarray(0, bytesRead));
  } finally {
    closeReader(reader, reader.position);
  }
}

/** Opens, writes and ends a file in one go. A pipe could hold that up, and so is only opened, and returned. */
export function writeSmallFile(
  to: PathOrFd,
  options: DestinationOptions,
  bytes: ArrayBuffer,
): Writer | "written" {
  const writer = openWriter(to, options);
  if (writer.mayBlock) return writer;
  writeWhole(writer, new Uint8Array(bytes));
  return "written";
}

/** Writes the bytes, and ends the writer. */
export function writeWhole(writer: Writer, bytes: Uint8Array): void {
  try {
    let written = 0;
    while (written < bytes.length) {
      if (writer.isWaiting) isReady("write", writer.fd, NO_TIMEOUT);
      written += writeSome(writer, bytes.subarray(written));
    }
    commitWriter(writer);
  } catch (error) {
    abandonWriter(writer);
    throw error;
  }
}
