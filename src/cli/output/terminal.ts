/** Getting text to standard output and standard error, safely. */
import { writeSync } from "node:fs";
import process from "node:process";
import { isatty } from "node:tty";
import util from "node:util";
import { currentRuntime } from "../../../runtimes/detect.ts";
import { fromRuntime, hasCode } from "../../sys/errno.ts";

/** Standard output or standard error. */
type Outlet = 1 | 2;

/** Controls, line breaks, marks that reorder text, and the stray bytes of a name. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Spells out, as JSON would, every character that a terminal might act on. */
export function harmless(text: string): string {
  return text.replace(UNSAFE, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** A path as it is shown: quoted if it holds anything that had to be spelled out. */
export function showPath(path: string): string {
  return harmless(path) === path && !path.startsWith('"') ? path : harmless(JSON.stringify(path));
}

/** Whether a descriptor is a terminal that can move its cursor. */
export function isTerminal(fd: number): boolean {
  if (!isatty(fd)) return false;
  return currentRuntime()?.hidesVariable?.("TERM") || process.env.TERM !== "dumb";
}

/** The columns that a line may fill. */
export function widthOf(outlet: Outlet): number {
  return isatty(outlet) ? process[outlet === 1 ? "stdout" : "stderr"].columns || 80 : Infinity;
}

/** Styles text for a terminal. `styleText`'s own check would make Deno ask for `--allow-env`. */
export function paint(style: "bold" | "dim" | "green" | "yellow", text: string): string {
  const isWanted = isTerminal(1) && !process.env.NO_COLOR;
  return isWanted ? util.styleText(style, text, { validateStream: false }) : text;
}

/** Breaks a paragraph into lines that fit, each after the first with an indent. */
export function wrap(text: string, width: number, indent = 0): string {
  if (width === Infinity) return text;
  const lines = text.match(
    new RegExp(`\\S.{0,${Math.max(width - indent - 1, 9)}}(?= |$)|\\S+`, "g"),
  );
  return lines?.join(`\n${" ".repeat(indent)}`) ?? "";
}

/** Writes all of a text before it returns, so that the process may end at any time. */
export function write(outlet: Outlet, text: string): void {
  const bytes = new TextEncoder().encode(text);
  for (let at = 0; at < bytes.length;) {
    try {
      at += writeSync(outlet, bytes, at);
    } catch (thrown) {
      const error = fromRuntime(thrown, "write");
      if (hasCode(error, "EAGAIN")) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
      else if (outlet === 2) return; // There is nowhere left to say so.
      else throw error;
    }
  }
}

/** Writes lines to standard output, a few at a time. */
export function print(lines: Iterable<string>): void {
  let text = "";
  for (const line of lines) {
    if ((text += `${line}\n`).length < 64 * 1024) continue;
    write(1, text);
    text = "";
  }
  write(1, text);
}
