/** Reads a list of paths, however it was saved. */
import { Buffer } from "node:buffer";
import { readUncached } from "../streams/read_uncached.ts";
import { attempt } from "../sys/errno.ts";
import { RUNTIME_FILES } from "../sys/files.ts";
import { decodePath, encodePath } from "../sys/path_bytes.ts";
import { showPath } from "./terminal.ts";
import { UsageError } from "./usage_error.ts";

/** How much is looked at before the first path is given out. */
const SAMPLE = 4096;
const LONGEST_PATH = 64 * 1024;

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
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.max(even, odd) < Math.max(2, sample.length / 8)) return undefined;
  return odd > 4 * even ? "utf-16le" : even > 4 * odd ? "utf-16be" : undefined;
}

/** The list as UTF-8, or whatever bytes it has, with one character for each byte. */
async function* bytesOf(chunks: AsyncIterable<Uint8Array>, isNulEnded: boolean) {
  let decoder: InstanceType<typeof TextDecoder> | null | undefined;
  for await (const chunk of withSample(chunks)) {
    if (decoder === undefined) {
      const encoding = utf16Of(chunk.subarray(0, SAMPLE), isNulEnded);
      decoder = encoding ? new TextDecoder(encoding) : null;
    }
    const bytes = decoder
      ? Buffer.from(decoder.decode(chunk, { stream: true }))
      : Buffer.from(chunk);
    yield bytes.toString("latin1");
  }
}

/** A name may hold a control character, but a list is not full of them. */
function isBinary(sample: string): boolean {
  const controls = sample.match(/[^\0\t\n\r -\xff]|\0(?=\0\0)/g)?.length ?? 0;
  return controls >= 8 && controls > sample.length / 20;
}

/** The exact name wins. Failing that, an editor may have added spaces or used Windows-1252. */
function meant(path: string): string {
  if (path.trim() === path && path.isWellFormed()) return path;
  const decoded = path.isWellFormed()
    ? path
    : new TextDecoder("windows-1252").decode(encodePath(path));
  const names = [path, decoded].flatMap((name) => [name, name.trimEnd(), name.trim()]);
  return names.find((name) => attempt(() => RUNTIME_FILES.statPath(name, false))) ?? path;
}

/** Gives the paths in a file, or for `-` on standard input, as they are read. */
export async function* readPathList(name: string, isNulEnded: boolean): AsyncGenerator<string> {
  const refuse = (why: string): Error =>
    new UsageError(
      `${name === "-" ? "standard input" : showPath(name)} is not a path list: ${why}`,
    );
  const pathsIn = (lines: string[]): string[] =>
    lines.map((line) => /[^ -~]/.test(line) ? decodePath(Buffer.from(line, "latin1")) : line)
      .filter((path) => isNulEnded ? path : path.trim()).map(meant);

  let rest: string | undefined;
  for await (let text of bytesOf(readUncached(name === "-" ? 0 : name), isNulEnded)) {
    if (rest === undefined) text = text.replace(/^\xef\xbb\xbf/, "");
    if (rest === undefined && isBinary(text.slice(0, SAMPLE))) throw refuse("it is binary");
    if (!isNulEnded && text.includes("\0")) throw refuse("it holds NUL bytes, which need -0");
    const lines: string[] = `${rest ?? ""}${text}`.split(isNulEnded ? "\0" : /[\r\n]/);
    if (lines.some(({ length }) => length > LONGEST_PATH)) throw refuse("an entry is too long");
    rest = lines.pop();
    yield* pathsIn(lines);
  }
  yield* pathsIn([rest ?? ""]);
}
