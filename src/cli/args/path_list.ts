/** Reads a list of paths, however it was saved. */
import { byteText, nameIn, SAMPLE } from "../../input/text_file.ts";
import { readUncached } from "../../streams/read_uncached.ts";
import { attempt } from "../../sys/errno.ts";
import { RUNTIME_FILES } from "../../sys/file_system.ts";
import { encodePath } from "../../sys/path_bytes.ts";
import { showPath } from "../output/terminal.ts";
import { UsageError } from "./usage_error.ts";

const LONGEST_PATH = 64 * 1024;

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
    lines.map(nameIn)
      .filter((path) => isNulEnded ? path : path.trim()).map(meant);

  let rest: string | undefined;
  for await (const text of byteText(readUncached(name === "-" ? 0 : name), isNulEnded)) {
    if (rest === undefined && isBinary(text.slice(0, SAMPLE))) throw refuse("it is binary");
    if (!isNulEnded && text.includes("\0")) throw refuse("it holds NUL bytes, which need -0");
    const lines: string[] = `${rest ?? ""}${text}`.split(isNulEnded ? "\0" : /[\r\n]/);
    if (lines.some(({ length }) => length > LONGEST_PATH)) throw refuse("an entry is too long");
    rest = lines.pop();
    yield* pathsIn(lines);
  }
  yield* pathsIn([rest ?? ""]);
}
