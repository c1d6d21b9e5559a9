/** Serves the writes of a stream. Each call returns the writer, or gives it up if it fails. */
import { abandonWriter, closeWriter, commitWriter } from "./finish_writer.ts";
import { dropRest, type Writer, writeSome } from "./writer.ts";

/** The steps that end a file, which `finish_writer.ts` describes. */
const FINAL_STEPS = { drop: dropRest, close: closeWriter, commit: commitWriter };

function abandonOnError<T>(writer: Writer, work: () => T): T {
  try {
    return work();
  } catch (error) {
    abandonWriter(writer);
    throw error;
  }
}

/** Writes what it can of a part of a block. The block is transferred back, to be used again. */
export function writeBlock(
  writer: Writer,
  block: ArrayBuffer,
  start: number,
  end: number,
): { buffers: ArrayBuffer[]; bytesWritten: number; writer: Writer } {
  const bytes = new Uint8Array(block, start, end - start);
  const bytesWritten = abandonOnError(writer, () => writeSome(writer, bytes));
  return { buffers: [block], bytesWritten, writer };
}

/** Ends a file, up to and including one of those steps. */
export function finishWriter(writer: Writer, step: keyof typeof FINAL_STEPS): Writer {
  abandonOnError(writer, () => FINAL_STEPS[step](writer));
  return writer;
}
