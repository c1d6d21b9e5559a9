/** The report for people: a row for each file, a row for the total, and notes. */
import type { TreeTotal } from "../../tree/results.ts";
import type { Input } from "../args/options.ts";
import { cacheMap } from "./cache_map.ts";
import { cachedPagesOf, type ListedFile, type Listing } from "./listing.ts";
import {
  cgroupNotes,
  changeNotes,
  rangeNotes,
  shortfallNotes,
  unknownNotes,
  unlistedNotes,
} from "./notes.ts";
import { formatBytes, formatCount, formatPages, formatShare } from "./sizes.ts";
import { paint, showPath, widthOf, wrap } from "./terminal.ts";

/** What stands between two columns. */
export const GAP = "  ";
const MAX_MAP_WIDTH = 24;
const MIN_MAP_WIDTH = 6;
/** Columns are left out before a path gets less room than this. */
export const MIN_PATH_WIDTH = 12;
/** A narrow screen goes without these columns, in this order. */
const OPTIONAL_COLUMNS = ["DIRTY", "FILES", "SIZE", "%"];

/** The figures of one row. */
interface Figures {
  readonly size: number;
  /** The pages that the share is of. */
  readonly pages: number;
  readonly before?: number | null;
  readonly cached: number | null;
  readonly dirty: number | null;
}

function figuresOfTotal(total: TreeTotal, { knownPages, dirtyPages }: Listing): Figures {
  const isAllUnknown = total.unknown > 0 && knownPages === 0;
  const known = (pages: number): number | null => isAllUnknown ? null : pages;
  const counts = "cached" in total
    ? { cached: known(total.cached) }
    : { before: known(total.before), cached: known(total.after) };
  return { size: total.size, pages: knownPages, dirty: total.pages ? dirtyPages : 0, ...counts };
}

function cellsOf({ size, pages, before, cached, dirty }: Figures, input: Input): string[] {
  const amount = (count: number | null): string =>
    count === null ? "unknown" : formatPages(count, input);
  return [
    ...before === undefined ? [] : [amount(before)],
    amount(cached),
    cached === null ? "?" : formatShare(cached, pages),
    dirty === null ? "?" : amount(dirty),
    formatBytes(size, input),
  ];
}

function alignFigures(rows: Figures[], input: Input, maxWidth: number): string[] {
  const amounts = rows[0]!.before === undefined ? ["CACHED"] : ["BEFORE", "AFTER"];
  const heading = [...amounts, "%", "DIRTY", "SIZE"];
  return alignColumns(heading, rows.map((row) => cellsOf(row, input)), maxWidth);
}

/** Returns the heading and each row as right-aligned columns, with as many columns as fit. */
export function alignColumns(heading: string[], rows: string[][], maxWidth: number): string[] {
  const table = [heading, ...rows];
  const widths = heading.map((_, column) => longestOf(table.map((cells) => cells[column]!)));
  let columns = [...heading.keys()];
  for (const name of OPTIONAL_COLUMNS) {
    const width = columns.reduce((sum, column) => sum + widths[column]! + GAP.length, -GAP.length);
    if (width > maxWidth) columns = columns.filter((column) => heading[column] !== name);
  }
  return table.map((cells) =>
    columns.map((column) => cells[column]!.padStart(widths[column]!)).join(GAP)
  );
}

function longestOf(texts: string[]): number {
  return texts.reduce((longest, { length }) => Math.max(longest, length), 0);
}

/** Returns the width of the map, or 0 for none. A path gets some room before the map gets any. */
function mapWidthFor(room: number, longestPath: number): number {
  const shared = room - GAP.length;
  const forPath = Math.min(longestPath, Math.max(2 * MIN_PATH_WIDTH, shared - MAX_MAP_WIDTH));
  const forMap = Math.min(shared - forPath, MAX_MAP_WIDTH);
  return forMap >= MIN_MAP_WIDTH ? forMap : 0;
}

/** Keeps the end of a path, which says the most. */
export function shorten(path: string, width: number): string {
  const characters = [...path];
  if (characters.length <= width) return path;
  return `…${characters.slice(1 - Math.max(width, 2)).join("")}`;
}

/** Returns a file's name with its state, and with its reason if that fits. The notes give that too. */
function nameCell(file: ListedFile, name: string, width: number): string {
  const word = file.state ?? file.reason;
  const mark = word ? ` (${word})` : "";
  const fits = width - mark.length >= Math.min(name.length, MIN_PATH_WIDTH);
  if (!mark || (!fits && !file.state)) return shorten(name, width);
  return shorten(name, width - mark.length) + paint("yellow", mark);
}

/** Returns the row of the total. Its label goes on a line of its own if it needs more than `room`. */
export function totalRow(figures: string, { files, directories }: TreeTotal, room: number): string {
  const place = directories > 0
    ? ` in ${formatCount(directories, "directory", "directories")}`
    : "";
  const label = `total: ${formatCount(files, "file")}${place}`;
  return paint("bold", `${figures}${label.length > room ? "\n" : GAP}${wrap(label, widthOf(1))}`);
}

/** Yields the lines of the report. */
export function* tableLines(
  files: ListedFile[],
  total: TreeTotal,
  listing: Listing,
  input: Input,
): Generator<string> {
  const width = widthOf(1);
  const hasFiles = files.length > 0;
  const names = files.map(({ path }) => showPath(path));
  const longestName = longestOf(names);
  const minNameWidth = Math.min(Math.max(longestName, "FILE".length), MIN_PATH_WIDTH);
  const figures = files.map((file) => ({ ...file, cached: cachedPagesOf(file) }));
  const [heading, ...rows] = alignFigures(
    [...figures, figuresOfTotal(total, listing)],
    input,
    hasFiles ? width - GAP.length - minNameWidth : width,
  );
  const room = width - heading!.length - GAP.length;
  const mapWidth = hasFiles ? mapWidthFor(room, longestName) : 0;
  const mapCell = (text: string): string => mapWidth > 0 ? text.padEnd(mapWidth) + GAP : "";

  yield paint("bold", hasFiles ? `${heading}${GAP}${mapCell("MAP")}FILE` : heading!);
  for (const [index, file] of files.entries()) {
    const map = mapWidth > 0 ? mapCell(cacheMap(file, input, mapWidth)) : "";
    const name = nameCell(file, names[index]!, room - map.length);
    yield `${rows[index]}${GAP}${map && paint("green", map)}${name}`;
  }
  yield totalRow(rows.at(-1)!, total, room);

  for (const note of shortfallNotes(listing, input)) yield paint("yellow", wrap(note, width));
  const notes = [
    ...cgroupNotes(total, input),
    ...changeNotes(total, input),
    ...unlistedNotes(total, files.length, input),
    ...rangeNotes(total, input),
    ...unknownNotes(total, listing),
  ];
  for (const note of notes) yield paint("dim", wrap(note, width));
}
