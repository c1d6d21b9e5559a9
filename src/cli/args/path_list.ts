/** Reads a list of paths, however it was saved. */
import { decodeBinaryString, SAMPLE_BYTES, toBinaryStrings } from "../../input/text_file.ts";
import { readUncached } from "../../streams/read_uncached.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { encodePath } from "../../sys/files/path_bytes.ts";
import { RUNTIME_FILE_SYSTEM } from "../../sys/files/runtime_file_system.ts";
import { showPath } from "../output/terminal.ts";
import { UsageError } from "./usage_error.ts";

const MAX_ENTRY_BYTES = 64 * 1024;
/** A control character that is no separator, or a run of NULs. */
const BINARY_BYTE = /[^\0\t\n\r -\xff]|\0(?=\0\0)/g;

/** A name may hold a control character, but a list is not full of them. */
function isBinary(sample: string): boolean {
  const count = sample.match(BINARY_BYTE)?.length ?? 0;
  return count >= 8 && count > sample.length / 20;
}

function exists(path: string): boolean {
  return ignoreErrors(() => RUNTIME_FILE_SYSTEM.statPath(path, false)) !== undefined;
}

/** The exact name wins. Failing that, an editor may have added spaces or used Windows-1252. */
function intendedPath(path: string): string {
  if (path.trim() === path && path.isWellFormed()) return path;
  const decoded = path.isWellFormed()
    ? path
    : new TextDecoder("windows-1252").decode(encodePath(path));
  const candidates = [path, decoded].flatMap((name) => [name, name.trimEnd(), name.trim()]);
  return candidates.find(exists) ?? path;
}

function toPaths(entries: string[], isNulSeparated: boolean): string[] {
  const isBlank = (path: string): boolean => (isNulSeparated ? path : path.trim()) === "";
  return entries.map(decodeBinaryString).filter((path) => !isBlank(path)).map(intendedPath);
}

/** Yields the paths in a file, or for `-` on standard input, as they are read. */
export async function* readPathList(name: string, isNulSeparated: boolean): AsyncGenerator<string> {
  const shownName = name === "-" ? "standard input" : showPath(name);
  const notAList = (reason: string): Error =>
    new UsageError(`${shownName} is not a path list: ${reason}`);
  const separator = isNulSeparated ? "\0" : /[\r\n]/;

  let unfinished = "";
  let isFirst = true;
  for await (const text of toBinaryStrings(readUncached(name === "-" ? 0 : name), isNulSeparated)) {
    if (isFirst && isBinary(text.slice(0, SAMPLE_BYTES))) throw notAList("it is binary");
    isFirst = false;
    if (!isNulSeparated && text.includes("\0")) throw notAList("it holds NUL bytes, which need -0");
    const entries = (unfinished + text).split(separator);
    if (entries.some(({ length }) => length > MAX_ENTRY_BYTES)) {
      throw notAList("an entry is too long");
    }
    unfinished = entries.pop()!;
    yield* toPaths(entries, isNulSeparated);
  }
  yield* toPaths([unfinished], isNulSeparated);
}
