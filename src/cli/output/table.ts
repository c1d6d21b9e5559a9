/** The report for people. */
import type { Reason } from "../../core/pages/cache_change.ts";
import { pageSize } from "../../sys/pages.ts";
import type { TreeTotal } from "../../tree/results.ts";
import { cacheMap } from "./cache_map.ts";
import { cachedOf, type Listed, type Listing } from "./listing.ts";
import type { Input } from "../args/options.ts";
import { formatCount, formatShare, formatSize } from "./sizes.ts";
import { paint, showPath, widthOf, wrap } from "./terminal.ts";

const REASONS: Readonly<Record<Reason, string>> = {
  "dirty": "not written to disk yet. Evict again, without --no-flush.",
  "in-use": "mapped or in use by a process.",
  "dirty-or-in-use": "not written to disk yet, or in use. Evict again, without --no-flush.",
  "shared-page": "shares a page or folio with data outside the range. Widen the range.",
  "memory-backed": "on a memory-backed file system such as tmpfs, the cached pages are the file.",
  "no-room": "read, but there was no room in memory to keep it.",
  "reclaimed": "read again and again, but something kept dropping it, with memory to spare.",
  "not-kept": "a block device keeps its cache only while some process has it open.",
  "own-cache": "on FUSE or ZFS, whose own cache is neither seen nor reached. On FUSE the next " +
    "open may also empty the kernel's.",
  "truncated": "the file shrank meanwhile.",
};

const WIDEST_MAP = 24;
const NARROWEST_MAP = 6;
const NARROWEST_PATH = 12;

/** The columns that a narrow screen goes without, in turn. */
const SPARED = ["DIRTY", "SIZE", "%"];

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
function align(lines: Figures[], size: (bytes: number) => string, most: number): string[] {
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
  const kept = new Set(widths.keys());
  for (const name of SPARED) {
    const width = [...kept].reduce((sum, i) => sum + widths[i]! + 2, -2);
    if (width > most) kept.delete(cells[0]!.indexOf(name));
  }
  return cells.map((row) => [...kept].map((i) => row[i]!.padStart(widths[i]!)).join("  "));
}

/** Keeps the end of a path, which says the most. */
function shorten(path: string, room: number): string {
  const characters = [...path];
  return characters.length <= room ? path : `…${characters.slice(1 - Math.max(room, 2)).join("")}`;
}

/** Why the state of some files is not known. */
export function hiddenNote(files: number): string {
  return `${formatCount(files, "file")} unknown: the kernel shows what is cached only to a ` +
    "file's owner, or to those who may write it, and not on FUSE or ZFS.";
}

function notes(total: TreeTotal, input: Input, listed: number, listing: Listing): string[] {
  const hidden = total.unknown - (listing.shortfalls.get("own-cache")?.files ?? 0);
  const isCut = listed < total.files && !input.summary && input.top === undefined;
  const isRange = input.offset !== undefined || input.length !== undefined;
  const { missing = 0, shrunk = 0 } = total as { missing?: number; shrunk?: number };
  return [
    missing > 0 && `${formatCount(missing, "file")} gone since the snapshot.`,
    shrunk > 0 && `${formatCount(shrunk, "file")} shrunk since the snapshot.`,
    isCut && `${formatCount(total.files - listed, "more file")} with no more cached than these. ` +
      "Use --all to list every file.",
    isRange && `All but SIZE is about the range only: ${formatCount(total.pages, "page")}.`,
    hidden > 0 && hiddenNote(hidden),
  ].filter((note) => note !== false);
}

/** The lines of the report. */
export function* table(
  files: Listed[],
  total: TreeTotal,
  listing: Listing,
  input: Input,
): Generator<string> {
  const size = input.bytes ? String : formatSize;
  const figures = files.map((file) => ({ ...file, cached: cachedOf(file) }));
  const names = files.map(({ path }) => showPath(path));
  const width = widthOf(1);
  const longest = names.reduce((most, { length }) => Math.max(most, length), 0);
  const most = width - (files.length > 0 ? 2 + Math.min(Math.max(longest, 4), NARROWEST_PATH) : 0);
  const [head, ...lines] = align([...figures, figuresOf(total, listing)], size, most);
  const room = width - head!.length - 2;
  const spare = room - 2 - Math.min(longest, Math.max(2 * NARROWEST_PATH, room - 2 - WIDEST_MAP));
  const cells = files.length > 0 && spare >= NARROWEST_MAP ? Math.min(spare, WIDEST_MAP) : 0;
  const column = (text: string): string => cells ? `${text.padEnd(cells)}  ` : "";

  yield paint("bold", files.length > 0 ? `${head}  ${column("MAP")}FILE` : head!);
  for (const [i, file] of files.entries()) {
    const map = column(cells ? cacheMap(file, input, cells) : "");
    const reason = file.state || file.reason ? ` (${file.state ?? file.reason})` : "";
    // The notes below give the reasons too.
    const fits = room - map.length - reason.length >= Math.min(names[i]!.length, NARROWEST_PATH);
    const why = fits || file.state ? reason : "";
    const name = shorten(names[i]!, room - map.length - why.length);
    yield `${lines[i]}  ${map && paint("green", map)}${name}${why && paint("yellow", why)}`;
  }
  const sum = `total: ${formatCount(total.files, "file")}` +
    (total.directories ? ` in ${formatCount(total.directories, "folder")}` : "");
  yield paint("bold", `${lines.at(-1)}${sum.length > room ? "\n" : "  "}${wrap(sum, width)}`);

  for (const [reason, { files, pages }] of listing.shortfalls) {
    const amount = `${size(pages * pageSize())} of ${formatCount(files, "file")}`;
    const start = reason === "own-cache" ? formatCount(files, "file") : `Short by ${amount}`;
    yield paint("yellow", wrap(`${start}: ${REASONS[reason]}`, width));
  }
  for (const note of notes(total, input, files.length, listing)) {
    yield paint("dim", wrap(note, width));
  }
}
