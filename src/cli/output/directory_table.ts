/** The report of `status --depth` for people: a row for each directory, and a row for the total. */
import type { DirectoryTotal } from "../../tree/directory_totals.ts";
import type { TreeTotal } from "../../tree/results.ts";
import type { Input } from "../args/options.ts";
import { rangeNotes, unknownFilesNote } from "./notes.ts";
import { formatBytes, formatCount, formatNumber, formatPages, formatShare } from "./sizes.ts";
import { alignColumns, GAP, MIN_PATH_WIDTH, shorten, totalRow } from "./table.ts";
import { paint, showPath, widthOf, wrap } from "./terminal.ts";

const HEADING = ["CACHED", "%", "SIZE", "FILES"];

/** A share of pages that are partly unknown would be a guess. */
function cellsOf(
  { files, size, pages, cached, unknown }: Omit<DirectoryTotal, "path">,
  input: Input,
): string[] {
  return [
    unknown > 0 && unknown === files ? "unknown" : formatPages(cached, input),
    unknown > 0 ? "?" : formatShare(cached, pages),
    formatBytes(size, input),
    formatNumber(files),
  ];
}

/** Says how many directories the table leaves out, unless the user asked for that. */
export function unlistedDirectoriesNotes(count: number, { top }: Input): string[] {
  if (count === 0 || top !== undefined) return [];
  const directories = formatCount(count, "more directory", "more directories");
  return [`${directories} with no more cached than these. Use --all to list every one.`];
}

/** Yields the lines of the report. */
export function* directoryLines(
  directories: DirectoryTotal[],
  total: TreeTotal<"status">,
  unlistedNotes: string[],
  input: Input,
): Generator<string> {
  const width = widthOf(1);
  const cells = [...directories, total].map((figures) => cellsOf(figures, input));
  const [heading, ...rows] = alignColumns(HEADING, cells, width - GAP.length - MIN_PATH_WIDTH);
  const room = width - heading!.length - GAP.length;
  yield paint("bold", `${heading}${GAP}DIRECTORY`);
  for (const [index, { path }] of directories.entries()) {
    yield `${rows[index]}${GAP}${shorten(showPath(path), room)}`;
  }
  yield totalRow(rows.at(-1)!, total, room);

  const notes = [...unlistedNotes, ...rangeNotes(total, input)];
  if (total.unknown > 0) notes.push(unknownFilesNote(total.unknown));
  for (const note of notes) yield paint("dim", wrap(note, width));
}
