/** Writes the text of a snapshot. `docs/snapshot.md` specifies it. */
import type { Range, Span } from "../core/span.ts";
import { SystemError } from "../sys/errno.ts";

/** The first word of every snapshot. */
export const MAGIC = "pagecache-snapshot";
/** The version that is written. Every release must be able to read version 1. */
export const VERSION = 1;
/** The longest line, without its ending. */
export const MAX_LINE_BYTES: number = 1024 * 1024;

function safeInteger(value: number | bigint): number {
  return Math.min(Number(value), Number.MAX_SAFE_INTEGER);
}

/** Returns the first lines. */
export function formatHeader({ offset, length }: Range): string {
  const first = `${MAGIC} ${VERSION}\n`;
  if (offset === undefined && length === undefined) return first;
  const numbers = length === undefined ? [offset ?? 0] : [offset ?? 0, length];
  return `${first}range ${numbers.map(safeInteger).join(" ")}\n`;
}

/** A path is written in ASCII, so that no editor or transfer can change it. */
function quotePath(path: string): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(path).replace(/[^ -~]/g, escape);
}

/** Returns the lines of one file. `cached` is null if the kernel hid that. */
export function formatFile(path: string, size: number, cached: readonly Span[] | null): string {
  let text = `file ${size} ${quotePath(path)}\n`;
  if (text.length > MAX_LINE_BYTES) throw new SystemError("ENAMETOOLONG", "write");
  if (!cached) return `${text}unknown\n`;
  for (const { start, end } of cached) text += `${start} ${end - start}\n`;
  return text;
}

/** Returns the last line, by which a cut or a lost line is noticed. */
export function formatFooter(files: number, ranges: number): string {
  return `end ${files} ${ranges}\n`;
}
