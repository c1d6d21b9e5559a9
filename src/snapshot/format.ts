/** The text of a snapshot. `docs/snapshot.md` specifies it, and every release must read version 1. */
import type { Range, Span } from "../core/span.ts";
import { byteText, nameIn } from "../input/text_file.ts";
import { SystemFailure } from "../sys/errno.ts";

const NAME = "pagecache-snapshot";
const VERSION = 1;
/** In bytes, without the line's ending. */
const LONGEST_LINE = 1024 * 1024;

/** The first lines. */
export function header({ offset, length }: Range): string {
  const most = (value: number | bigint): number => Math.min(Number(value), Number.MAX_SAFE_INTEGER);
  const range = `range ${most(offset ?? 0)}${length === undefined ? "" : ` ${most(length)}`}\n`;
  return `${NAME} ${VERSION}\n${offset === undefined && length === undefined ? "" : range}`;
}

/** A file's lines. They are all ASCII, so that no editor or transfer can change a name. */
export function record(path: string, size: number, runs: readonly Span[] | null): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  let text = `file ${size} ${JSON.stringify(path).replace(/[^ -~]/g, escape)}\n`;
  if (text.length > LONGEST_LINE) throw new SystemFailure("ENAMETOOLONG", "write");
  for (const { start, end } of runs ?? []) text += `${start} ${end - start}\n`;
  return runs ? text : `${text}unknown\n`;
}

/** The last line, by which a cut is noticed. */
export function footer(files: number, ranges: number): string {
  return `end ${files} ${ranges}\n`;
}

/** Whether a text starts as a snapshot of any version does, or is empty. */
export async function mayBeSnapshot(chunks: AsyncIterable<Uint8Array>): Promise<boolean> {
  for await (const text of byteText(chunks)) return text === "" || text.startsWith(NAME);
  return true;
}

/** Hears the parts of a snapshot in order. Any of them may yet turn out to be from a bad one. */
export interface Listener {
  scope(range: { offset: number; length?: number }): void;
  file(path: string, size: number): void;
  range(span: Span): void;
  unknown(): void;
}

/** Checks one line after another. */
class Parser {
  line = 0;
  state: "new" | "headed" | "file" | "closed" | "ended" = "new";
  readonly #listener: Listener;
  #counts = { files: 0, ranges: 0 };
  #file = { size: 0, position: 0 };

  constructor(listener: Listener) {
    this.#listener = listener;
  }

  refusal(why: string): SystemFailure {
    return new SystemFailure("EINVAL", "read", `line ${this.line}: ${why}`);
  }

  #number(digits: string | undefined): number {
    if (Number.isSafeInteger(Number(digits))) return Number(digits);
    throw this.refusal("a number is too large");
  }

  #header(text: string): void {
    const version = new RegExp(`^${NAME} (\\d+)$`).exec(text)?.[1];
    if (!version) {
      throw this.refusal(`it is not a snapshot, which starts with "${NAME} ${VERSION}"`);
    }
    if (Number(version) !== VERSION) {
      const way = Number(version) > VERSION ? "so use a newer release" : "which there never was";
      throw this.refusal(`it is of version ${version.slice(0, 20)}, ${way}`);
    }
    this.state = "headed";
  }

  #range(start: number, length: number): void {
    if (this.state !== "file") throw this.refusal("a range must follow its file");
    if (length === 0 || start < this.#file.position) {
      throw this.refusal("a range is empty, or out of order");
    }
    if (start + length > this.#file.size) {
      throw this.refusal("a range runs past the end of its file");
    }
    this.#counts.ranges++;
    this.#listener.range({ start, end: this.#file.position = start + length });
  }

  #path(quoted: string): string {
    try {
      const path: string = JSON.parse(nameIn(quoted));
      if (path !== "" && !path.includes("\0")) return path;
    } catch {
      // It is refused below.
    }
    throw this.refusal("the path is not a JSON string that could name a file");
  }

  take(text: string): void {
    this.line++;
    if (text.length > LONGEST_LINE + 1) throw this.refusal("it is longer than 1 MiB");
    if ((text = text.trim()) === "") return;
    if (this.state === "new") return this.#header(text);
    if (this.state === "ended") throw this.refusal("there is more after the end");
    let match;
    if ((match = /^(\d+) (\d+)$/.exec(text))) {
      this.#range(this.#number(match[1]), this.#number(match[2]));
    } else if ((match = /^file (\d+) (".*")$/.exec(text))) {
      [this.state, this.#file] = ["file", { size: this.#number(match[1]), position: 0 }];
      this.#counts.files++;
      this.#listener.file(this.#path(match[2]!), this.#file.size);
    } else if (text === "unknown" && this.state === "file" && this.#file.position === 0) {
      this.state = "closed";
      this.#listener.unknown();
    } else if (this.state === "headed" && (match = /^range (\d+)(?: (\d+))?$/.exec(text))) {
      this.state = "closed";
      const length = match[2] === undefined ? undefined : this.#number(match[2]);
      this.#listener.scope({ offset: this.#number(match[1]), length });
    } else if (/^end \d+ \d+$/.test(text)) {
      const right = footer(this.#counts.files, this.#counts.ranges).trim();
      if (text !== right) {
        throw this.refusal(`lines were lost or added, as this should be "${right}"`);
      }
      this.state = "ended";
    } else throw this.refusal(`it is malformed: ${JSON.stringify(nameIn(text.slice(0, 40)))}`);
  }
}

/** Reads a snapshot to its end. Throws EINVAL, with the line and the cause, for a bad one. */
export async function parse(chunks: AsyncIterable<Uint8Array>, listener: Listener): Promise<void> {
  const parser = new Parser(listener);
  let rest = "";
  for await (const text of byteText(chunks)) {
    // A last CR waits for the LF that may follow it.
    const lines = (rest + text).split(/\r\n|\n|\r(?!$)/);
    rest = lines.pop()!;
    for (const line of lines) parser.take(line);
    if (rest.length > LONGEST_LINE + 1) parser.take(rest);
  }
  const last = rest.trim();
  const isOther = parser.state === "new" && !`${NAME} ${VERSION}`.startsWith(last);
  if (isOther || parser.state === "ended" || /^end \d+ \d+$/.test(last)) parser.take(last);
  else parser.line++;
  if (parser.state !== "ended") throw parser.refusal('it is cut short: there is no "end" line');
}
