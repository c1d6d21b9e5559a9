/** Getting text to standard output and standard error, safely. */
import { writeSync } from "node:fs";
import { isatty } from "node:tty";
import util from "node:util";
import { currentRuntime } from "../../../runtimes/detect.ts";
import { toPublicError } from "../../input/error.ts";
import { fromRuntimeError, hasCode, ignoreErrors, SystemError } from "../../sys/errno.ts";
import { isSameFile } from "../../sys/files/identity.ts";
import { isReady } from "../../sys/files/io.ts";
import { close, duplicate } from "../../sys/files/open.ts";
import { statFd } from "../../sys/files/stat.ts";
import { sleepSync } from "../../sys/process/clock.ts";

/** Standard output or standard error. */
type OutputFd = 1 | 2;

const FULL_PIPE_WAIT_MS = 2;
const PRINT_CHUNK_LENGTH = 64 * 1024;

/** Controls, line breaks, marks that reorder text, and the stray bytes of a name. */
const CONTROLS = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Spells out, as JSON would, every character that a terminal might act on. */
export function escapeControls(text: string): string {
  return text.replace(CONTROLS, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Returns a path as it is shown. It is quoted if it holds anything that had to be spelled out. */
export function showPath(path: string): string {
  return escapeControls(path) === path && !path.startsWith('"')
    ? path
    : escapeControls(JSON.stringify(path));
}

/** Returns a word as it would be typed in a shell. */
export function quoteForShell(word: string): string {
  return /^[\w./@%+=:,-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Whether a line can be written without waiting. */
export function isWritable(fd: OutputFd): boolean {
  return ignoreErrors(() => isReady("write", fd, 0)) ?? true;
}

/** Whether standard output and standard error lead to the same place, such as one terminal. */
export function sharesDestination(): boolean {
  return ignoreErrors(() => isSameFile(statFd(1), statFd(2))) ?? false;
}

/** Whether a descriptor is a terminal that can move its cursor. */
export function isTerminal(fd: number): boolean {
  if (!isatty(fd)) return false;
  return currentRuntime()?.hidesVariable?.("TERM") || process.env.TERM !== "dumb";
}

/** Returns how many columns a line may fill. */
export function widthOf(fd: OutputFd): number {
  if (!isatty(fd)) return Infinity;
  const stream = fd === 1 ? process.stdout : process.stderr;
  return stream.columns || 80;
}

/** Styles text for a terminal. `styleText`'s own check would make Deno ask for `--allow-env`. */
export function paint(style: "bold" | "dim" | "green" | "yellow", text: string): string {
  const isWanted = isTerminal(1) && !process.env.NO_COLOR;
  return isWanted ? util.styleText(style, text, { validateStream: false }) : text;
}

/** Breaks a paragraph into lines that fit, each after the first with an indent. */
export function wrap(text: string, width: number, indent = 0): string {
  if (width === Infinity) return text;
  const maxLength = Math.max(width - indent, 10);
  // A line is as many whole words as fit, or else one word that does not.
  const lines = text.match(new RegExp(`\\S.{0,${maxLength - 1}}(?= |$)|\\S+`, "g"));
  return lines?.join(`\n${" ".repeat(indent)}`) ?? "";
}

/** Writes all of a text before it returns, so that the process may end at any time. */
export function write(fd: OutputFd, text: string): void {
  const bytes = new TextEncoder().encode(text);
  let written = 0;
  while (written < bytes.length) {
    try {
      written += writeSync(fd, bytes, written);
    } catch (thrown) {
      const error = fromRuntimeError(thrown, "write");
      if (hasCode(error, "EAGAIN")) sleepSync(FULL_PIPE_WAIT_MS);
      else if (fd === 2) return; // There is nowhere left to say so.
      else throw error;
    }
  }
}

/** Writes lines to standard output, many at a time. */
export function printLines(lines: Iterable<string>): void {
  let text = "";
  for (const line of lines) {
    text += `${line}\n`;
    if (text.length < PRINT_CHUNK_LENGTH) continue;
    write(1, text);
    text = "";
  }
  write(1, text);
}

/**
 * Throws what closing an inherited file would report. NFS and FUSE may store the bytes only then, and
 * at the end of the process their failure would be lost. Closing a duplicate has the same effect.
 */
export function flushOutput(fd: number): void {
  if (ignoreErrors(() => statFd(fd, true).kind) !== "file") return;
  const copy = duplicate(fd);
  const result = close(copy < 0 ? fd : copy);
  if (result < 0) throw toPublicError(new SystemError(-result, "close"), "write", { fd });
}
