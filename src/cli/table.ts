/** The report for people. */
import type { Reason } from "../cache/change.ts";
import { pageSize } from "../sys/pages.ts";
import type { TreeFile, TreeTotal } from "../tree/results.ts";
import { cacheMap } from "./cache_map.ts";
import { cachedOf, type Listing } from "./listing.ts";
import type { Input } from "./options.ts";
import { formatCount, formatShare, formatSize } from "./sizes.ts";
import { paint, showPath, widthOf, wrap } from "./terminal.ts";

const REASONS: Readonly<Record<Reason, string>> = {
  "dirty": "not written to disk yet. Evict again, without --no-flush.",
  "in-use": "mapped or in use by a process.",
  "dirty-or-in-use": "not written to disk yet, or in use. Evict again, without --no-flush.",
  "shared-page": "shares a page or folio with data outside the range. Widen the range.",
  "memory-backed": "on a memory-backed file system such as tmpfs, the cached pages are the file.",
  "no-room": "read, but there was no room in memory to keep it.",
  "truncated": "the file shrank meanwhile.",
};

const WIDEST_MAP = 24;
const NARROWEST_MAP = 6;
const NARROWEST_PATH = 12;

/** The figures of one line. */
interface Figures {
  readonly size: number;
  /** Those that the share is of. */
  readonly pages: number;
  readonly before?: number | null;
  readonly cached: number | null;
  readonly dirty: number | null;
}

function figuresOf(total: TreeTotal, { knownPages, dirty }: Listing): Figures {
  const known = (pages: number): number | null => total.unknown && !knownPages ? null : pages;
  const counts = "cached" in total
    ? { cached: known(total.cached) }
    : { before: known(total.before), cached: known(total.after) };
  return { size: total.size, pages: knownPages, dirty: total.pages ? dirty : 0, ...counts };
}

/** Right-aligned columns of figures, as one string for each line. */
function align(lines: Figures[], size: (bytes: number) => string): string[] {
  const pages = (count: number | null): string =>
    count === null ? "unknown" : size(count * pageSize());
  const heads = lines[0]!.before === undefined ? ["CACHED"] : ["BEFORE", "AFTER"];
  const cells = [
    [...heads, "%", "DIRTY", "SIZE"],
    ...lines.map((line) => [
      ...line.before === undefined ? [] : [pages(line.before)],
      pages(line.cached),
      line.cached === null ? "?" : formatShare(line.cached, line.pages),
      line.dirty === null ? "?" : pages(line.dirty),
      size(line.size),
    ]),
  ];
  const widths = cells[0]!.map((_, i) => cells.reduce((n, row) => Math.max(n, row[i]!.length), 0));
  return cells.map((row) => row.map((cell, i) => cell.padStart(widths[i]!)).join("  "));
}

/** Keeps the end of a path, which says the most. */
function shorten(path: string, room: number): string {
  const characters = [...path];
  const fits = characters.length <= room || room < NARROWEST_PATH;
  return fits ? path : `…${characters.slice(1 - room).join("")}`;
}

function notes(total: TreeTotal, input: Input, listed: number): string[] {
  const isCut = listed < total.files && !input.summary && input.top === undefined;
  const isRange = input.offset !== undefined || input.length !== undefined;
  return [
    isCut && `${formatCount(total.files - listed, "more file")} with no more cached than these. ` +
      "Use --all to list every file.",
    isRange && `All but SIZE is about the range only: ${formatCount(total.pages, "page")}.`,
    total.unknown > 0 && `${formatCount(total.unknown, "file")} unknown: the kernel shows what ` +
      "is cached only to a file's owner, or to those who may write it.",
  ].filter((note) => note !== false);
}

/** The lines of the report. */
export function* table(
  files: TreeFile[],
  total: TreeTotal,
  listing: Listing,
  input: Input,
): Generator<string> {
  const size = input.bytes ? String : formatSize;
  const figures = files.map((file) => ({ ...file, cached: cachedOf(file) }));
  const [head, ...lines] = align([...figures, figuresOf(total, listing)], size);
  const names = files.map(({ path }) => showPath(path));
  const width = widthOf(1);
  const room = width - head!.length - 2;
  const longest = names.reduce((most, { length }) => Math.max(most, length), 0);
  const spare = room - 2 - Math.min(longest, Math.max(2 * NARROWEST_PATH, room - 2 - WIDEST_MAP));
  const cells = files.length > 0 && spare >= NARROWEST_MAP ? Math.min(spare, WIDEST_MAP) : 0;
  const column = (text: string): string => cells ? `${text.padEnd(cells)}  ` : "";

  yield paint("bold", files.length > 0 ? `${head}  ${column("MAP")}FILE` : head!);
  for (const [i, file] of files.entries()) {
    const map = column(cells ? cacheMap(file, input, cells) : "");
    const why = "reason" in file ? ` (${file.reason})` : "";
    const name = shorten(names[i]!, room - map.length - why.length);
    yield `${lines[i]}  ${map && paint("green", map)}${name}${why && paint("yellow", why)}`;
  }
  const sum = `total: ${formatCount(total.files, "file")}` +
    (total.directories ? ` in ${formatCount(total.directories, "folder")}` : "");
  yield paint("bold", `${lines.at(-1)}${sum.length > room ? "\n" : "  "}${sum}`);

  for (const [reason, { files, pages }] of listing.shortfalls) {
    const amount = `${size(pages * pageSize())} of ${formatCount(files, "file")}`;
    yield paint("yellow", wrap(`Short by ${amount}: ${REASONS[reason]}`, width));
  }
  for (const note of notes(total, input, files.length)) {
    yield paint("dim", wrap(note, width));
  }
}
