/** Reads and checks the text of a snapshot. `docs/snapshot.md` specifies it. */
import type { Span } from "../core/span.ts";
import {
  decodeBinaryString,
  toBinaryString,
  UTF16_ADVICE,
  UTF16_MARK,
  UTF8_MARK,
} from "../input/text_file.ts";
import { SystemError, unlessRefused } from "../sys/errno.ts";
import { formatFooter, MAGIC, MAX_LINE_BYTES, VERSION } from "./format.ts";

/** Hears the parts of a snapshot in order. The snapshot may yet turn out to be bad. */
export interface SnapshotListener {
  /** Called before any file, if only this part of each file was recorded. */
  onScope(scope: Span): void;
  onFile(path: string, size: number): void;
  /** Called for each cached range of the last file. */
  onRange(span: Span): void;
  /** Called if the kernel hid the state of the last file. */
  onUnknown(): void;
}

const HEADER_LINE = new RegExp(`^${MAGIC} (\\d+)$`);
const SCOPE_LINE = /^range (\d+)(?: (\d+))?$/;
const FILE_LINE = /^file (\d+) (".*")$/;
const RANGE_LINE = /^(\d+) (\d+)$/;
const FOOTER_LINE = /^end \d+ \d+$/;
/** Any line ending. A CR at the end of a chunk waits for the LF that may follow it. */
const LINE_ENDING = /\r\n|\n|\r(?!$)/;

/** All of a snapshot is checked before it is used, so one that may never end needs a limit. */
const MAX_LINES_OF_STREAM = 4_000_000;

/** Checks one line after another. */
class Parser {
  #lineNumber = 0;
  /** What came last. `"other"` is a line after which only a file or the end may come. */
  #state: "nothing" | "header" | "file" | "other" | "footer" = "nothing";
  readonly #listener: SnapshotListener;
  readonly #maxLines: number;
  #files = 0;
  #ranges = 0;
  #fileSize = 0;
  #lastRangeEnd = 0;

  constructor(listener: SnapshotListener, mayBeEndless: boolean) {
    this.#maxLines = mayBeEndless ? MAX_LINES_OF_STREAM : Infinity;
    this.#listener = listener;
  }

  #error(reason: string): SystemError {
    return new SystemError("EINVAL", "read", `line ${this.#lineNumber}: ${reason}`);
  }

  #number(digits: string | undefined): number {
    if (Number.isSafeInteger(Number(digits))) return Number(digits);
    throw this.#error("a number is too large");
  }

  #header(line: string): void {
    const version = HEADER_LINE.exec(line)?.[1];
    if (!version) {
      const isUtf16 = UTF16_MARK.test(line) || line.includes([...MAGIC].join("\0"));
      if (isUtf16) throw this.#error(`it is UTF-16, so ${UTF16_ADVICE}`);
      throw this.#error(`it is not a snapshot, which starts with "${MAGIC} ${VERSION}"`);
    }
    if (Number(version) !== VERSION) {
      const advice = Number(version) > VERSION ? "so use a newer release" : "which there never was";
      throw this.#error(`it is of version ${version.slice(0, 20)}, ${advice}`);
    }
    this.#state = "header";
  }

  #scope([, offset, length]: RegExpExecArray): void {
    const start = this.#number(offset);
    const end = length === undefined ? Infinity : start + this.#number(length);
    this.#state = "other";
    this.#listener.onScope({ start, end });
  }

  #file([, size, quoted]: RegExpExecArray): void {
    this.#state = "file";
    this.#fileSize = this.#number(size);
    this.#lastRangeEnd = 0;
    this.#files++;
    const path: string | undefined = unlessRefused(() => JSON.parse(decodeBinaryString(quoted!)));
    if (!path || path.includes("\0")) {
      throw this.#error("the path is not a JSON string that could name a file");
    }
    this.#listener.onFile(path, this.#fileSize);
  }

  #range([, offset, length]: RegExpExecArray): void {
    const start = this.#number(offset);
    const end = start + this.#number(length);
    if (this.#state !== "file") throw this.#error("a range must follow its file");
    if (end === start || start < this.#lastRangeEnd) {
      throw this.#error("a range is empty, or out of order");
    }
    if (end > this.#fileSize) throw this.#error("a range runs past the end of its file");
    this.#lastRangeEnd = end;
    this.#ranges++;
    this.#listener.onRange({ start, end });
  }

  #unknown(): void {
    this.#state = "other";
    this.#listener.onUnknown();
  }

  #footer(line: string): void {
    const expected = formatFooter(this.#files, this.#ranges).trim();
    if (line !== expected) {
      throw this.#error(`lines were lost or added, as this should be "${expected}"`);
    }
    this.#state = "footer";
  }

  #bodyLine(line: string): void {
    const range = RANGE_LINE.exec(line);
    if (range) return this.#range(range);
    const file = FILE_LINE.exec(line);
    if (file) return this.#file(file);
    const scope = this.#state === "header" && SCOPE_LINE.exec(line);
    if (scope) return this.#scope(scope);
    const mayBeUnknown = this.#state === "file" && this.#lastRangeEnd === 0;
    if (line === "unknown" && mayBeUnknown) return this.#unknown();
    if (FOOTER_LINE.test(line)) return this.#footer(line);
    throw this.#error(`it is malformed: ${JSON.stringify(decodeBinaryString(line.slice(0, 40)))}`);
  }

  parseLine(text: string): void {
    this.#lineNumber++;
    if (this.#lineNumber > this.#maxLines) {
      throw this.#error(
        `a pipe may bring only ${this.#maxLines} lines, so save it to a file first`,
      );
    }
    if (isTooLong(text)) throw this.#error("it is longer than 1 MiB");
    const line = (this.#lineNumber === 1 ? text.replace(UTF8_MARK, "") : text).trim();
    if (line === "") return;
    if (this.#state === "footer") throw this.#error("there is more after the end");
    if (this.#state === "nothing") this.#header(line);
    else this.#bodyLine(line);
  }

  /** Takes the text after the last line ending. That may be a line that was cut short. */
  finish(text: string): void {
    const line = text.trim();
    const isNoSnapshot = this.#state === "nothing" && !`${MAGIC} ${VERSION}`.startsWith(line);
    if (isNoSnapshot || this.#state === "footer" || FOOTER_LINE.test(line)) this.parseLine(line);
    else this.#lineNumber++;
    if (this.#state !== "footer") throw this.#error('it is cut short: there is no "end" line');
  }
}

/** A line may still have its CR. */
function isTooLong(line: string): boolean {
  return line.length > MAX_LINE_BYTES + 1;
}

/** Reads a snapshot to its end. Throws EINVAL, with the line and the cause, for a bad one. */
export async function parseSnapshot(
  chunks: AsyncIterable<Uint8Array>,
  listener: SnapshotListener,
  mayBeEndless = false,
): Promise<void> {
  const parser = new Parser(listener, mayBeEndless);
  let unfinished = "";
  for await (const chunk of chunks) {
    const lines = (unfinished + toBinaryString(chunk)).split(LINE_ENDING);
    unfinished = lines.pop()!;
    for (const line of lines) parser.parseLine(line);
    // This throws, and so ends an input that has no line endings.
    if (isTooLong(unfinished)) parser.parseLine(unfinished);
  }
  parser.finish(unfinished);
}

/** Whether a text starts as a snapshot of any version does, or is empty. */
export async function mayBeSnapshot(chunks: AsyncIterable<Uint8Array>): Promise<boolean> {
  for await (const chunk of chunks) {
    return toBinaryString(chunk).replace(UTF8_MARK, "").startsWith(MAGIC);
  }
  return true;
}
