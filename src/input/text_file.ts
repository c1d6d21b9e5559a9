/**
 * Reads a text file, however an editor saved it. The text is given as binary strings, which have one
 * character for each byte, because a file's name may hold bytes that are not UTF-8.
 */
import { Buffer } from "node:buffer";
import { decodePath } from "../sys/files/path_bytes.ts";

/** The encoding is judged by this much of the start of a file. */
export const SAMPLE_BYTES = 4096;

const UTF8_BYTE_ORDER_MARK = /^\xef\xbb\xbf/;

/** Joins the first chunks, so that the first one holds a whole sample. */
async function* withSampleFirst(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (!head) {
      yield chunk;
      continue;
    }
    head = Buffer.concat([head, chunk]);
    if (head.length < SAMPLE_BYTES) continue;
    yield head;
    head = undefined;
  }
  if (head) yield head;
}

function countZeros(sample: Uint8Array, parity: 0 | 1): number {
  return sample.filter((byte, index) => index % 2 === parity && byte === 0).length;
}

/** Tells UTF-16 by its byte-order mark, or else by the zero halves of ASCII, all on one side. */
function detectUtf16(sample: Uint8Array, mayHoldNuls: boolean): string | undefined {
  if (sample[0] === 0xff && sample[1] === 0xfe) return "utf-16le";
  if (sample[0] === 0xfe && sample[1] === 0xff) return "utf-16be";
  if (mayHoldNuls || sample.length < 4) return undefined;
  const even = countZeros(sample, 0);
  const odd = countZeros(sample, 1);
  if (Math.max(even, odd) < Math.max(2, sample.length / 8)) return undefined;
  if (odd > 4 * even) return "utf-16le";
  return even > 4 * odd ? "utf-16be" : undefined;
}

/** Yields the text without a byte-order mark. UTF-16 becomes UTF-8, and other bytes stay. */
export async function* toBinaryStrings(
  chunks: AsyncIterable<Uint8Array>,
  mayHoldNuls = false,
): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let isFirst = true;
  for await (const chunk of withSampleFirst(chunks)) {
    const encoding = isFirst && detectUtf16(chunk.subarray(0, SAMPLE_BYTES), mayHoldNuls);
    if (encoding) decoder = new TextDecoder(encoding);
    const bytes = decoder
      ? Buffer.from(decoder.decode(chunk, { stream: true }))
      : Buffer.from(chunk);
    const text = bytes.toString("latin1");
    yield isFirst ? text.replace(UTF8_BYTE_ORDER_MARK, "") : text;
    isFirst = false;
  }
}

/** Returns the path that a binary string stands for. */
export function decodeBinaryString(text: string): string {
  const isAscii = !/[^ -~]/.test(text);
  return isAscii ? text : decodePath(Buffer.from(text, "latin1"));
}
