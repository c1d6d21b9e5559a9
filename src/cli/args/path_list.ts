/** Reads a list of paths. Each is taken byte for byte, as `tar -T` takes it. */
import {
  decodeBinaryString,
  toBinaryString,
  UTF16_ADVICE,
  UTF16_MARK,
  UTF8_MARK,
} from "../../input/text_file.ts";
import { readUncached } from "../../streams/read_uncached.ts";
import { showPath } from "../output/terminal.ts";
import { UsageError } from "./usage_error.ts";

const MAX_ENTRY_BYTES = 64 * 1024;
const SAMPLE_BYTES = 4096;
/** A control character that is no separator, or a run of NULs. */
const BINARY_BYTE = /[^\0\t\n\r -\xff]|\0(?=\0\0)/g;
const BLANK_LINE = /^[ \t\r]*$/;

/** A name may hold a control character, but a list is not full of them. */
function isBinary(sample: string): boolean {
  const count = sample.match(BINARY_BYTE)?.length ?? 0;
  return count >= 8 && count > sample.length / 20;
}

/** Returns why some text, which begins with an entry, cannot be part of a list. */
function faultOf(text: string, isAtStart: boolean, isNulSeparated: boolean): string | undefined {
  if (isAtStart && UTF16_MARK.test(text)) return `it is UTF-16, so ${UTF16_ADVICE}`;
  if (isAtStart && isBinary(text.slice(0, SAMPLE_BYTES))) return "it is binary";
  if (isNulSeparated || !text.includes("\0")) return undefined;
  return `it holds NUL bytes. Give -0 if they end its paths. If it is UTF-16, ${UTF16_ADVICE}`;
}

function lengthFaultOf(entries: string[]): string | undefined {
  const long = entries.find(({ length }) => length > MAX_ENTRY_BYTES);
  if (long?.includes("\r")) {
    return "its lines end in a bare carriage return, so end them with LF or CRLF";
  }
  return long && "an entry is too long";
}

/** Yields the paths in a file, or for `-` on standard input, as they are read. */
export async function* readPathList(name: string, isNulSeparated: boolean): AsyncGenerator<string> {
  const shownName = name === "-" ? "standard input" : showPath(name);
  const toPaths = (entries: string[]): string[] =>
    entries.filter((entry) => isNulSeparated ? entry !== "" : !BLANK_LINE.test(entry))
      .map(decodeBinaryString);

  let unfinished = "";
  let isAtStart = true;
  for await (const chunk of readUncached(name === "-" ? 0 : name)) {
    const joined = unfinished + toBinaryString(chunk);
    const text: string = isAtStart ? joined.replace(UTF8_MARK, "") : joined;
    const entries = text.split(isNulSeparated ? "\0" : /\r?\n/);
    const fault = faultOf(text, isAtStart, isNulSeparated) ?? lengthFaultOf(entries);
    if (fault) throw new UsageError(`${shownName} is not a path list: ${fault}`);
    unfinished = entries.pop()!;
    isAtStart &&= entries.length === 0;
    yield* toPaths(entries);
  }
  yield* toPaths([unfinished]);
}
