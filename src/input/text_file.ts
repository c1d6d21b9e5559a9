/** Reads a text file, however an editor saved it. */
import { Buffer } from "node:buffer";
import { decodePath } from "../sys/path_bytes.ts";

/** How much is looked at before any is given out. */
export const SAMPLE = 4096;

/** Joins the first chunks, so that there is a sample to judge by. */
async function* withSample(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (head && (head = Buffer.concat([head, chunk])).length < SAMPLE) continue;
    yield head ?? chunk;
    head = undefined;
  }
  if (head) yield head;
}

/** By the byte-order mark, or else by the zero halves of ASCII characters, all on one side. */
function utf16Of(sample: Uint8Array, isNulEnded: boolean): string | undefined {
  if (sample[0] === 0xff && sample[1] === 0xfe) return "utf-16le";
  if (sample[0] === 0xfe && sample[1] === 0xff) return "utf-16be";
  if (isNulEnded || sample.length < 4) return undefined;
  const zeros = (side: number): number =>
    sample.filter((byte, i) => i % 2 === side && !byte).length;
  const even = zeros(0);
  const odd = zeros(1);
  if (Math.max(even, odd) < Math.max(2, sample.length / 8)) return undefined;
  return odd > 4 * even ? "utf-16le" : even > 4 * odd ? "utf-16be" : undefined;
}

/** The text as UTF-8 or whatever bytes it has, a character for each byte, with no byte-order mark. */
export async function* byteText(
  chunks: AsyncIterable<Uint8Array>,
  isNulEnded = false,
): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | null | undefined;
  for await (const chunk of withSample(chunks)) {
    const isFirst = decoder === undefined;
    const encoding = isFirst && utf16Of(chunk.subarray(0, SAMPLE), isNulEnded);
    decoder ??= encoding ? new TextDecoder(encoding) : null;
    const bytes = decoder
      ? Buffer.from(decoder.decode(chunk, { stream: true }))
      : Buffer.from(chunk);
    const text = bytes.toString("latin1");
    yield isFirst ? text.replace(/^\xef\xbb\xbf/, "") : text;
  }
}

/** The name that some of that text stands for. */
export function nameIn(text: string): string {
  return /[^ -~]/.test(text) ? decodePath(Buffer.from(text, "latin1")) : text;
}
