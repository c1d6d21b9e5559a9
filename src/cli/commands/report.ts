/** What `status`, `evict`, `prefetch` and `restore` share: doing the work, and then reporting it. */
import { ignore } from "../../async/abort.ts";
import type { DirectoryTotals } from "../../tree/directory_totals.ts";
import type { TreeTotal } from "../../tree/results.ts";
import { useMainThreadToo } from "../../workers/pool.ts";
import type { Input } from "../args/options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { directoryLines, unlistedDirectoriesNotes } from "../output/directory_table.ts";
import { jsonLines } from "../output/json.ts";
import { type ListedFile, Listing } from "../output/listing.ts";
import { changeNotes, shortfallNotes, unknownNotes, unlistedNotes } from "../output/notes.ts";
import { type OnProgress, withProgressBar } from "../output/progress_bar.ts";
import { tableLines } from "../output/table.ts";
import { printLines, sharesDestination } from "../output/terminal.ts";

/** The table lists this many files, unless the user asks for another number. */
const DEFAULT_ROWS = 30;

/** Starts the listing afresh, and returns the function that takes its files. */
export type StartListing = () => (file: ListedFile, origin: number) => void;

/** Does the work of a command. */
export type Work = (
  onProgress: OnProgress | undefined,
  startListing: StartListing,
) => Promise<TreeTotal>;

function maxRowsOf(input: Input): number {
  if (input.summary || (input.quiet && !input.json)) return 0;
  return input.top ?? (input.all || input.json ? Infinity : DEFAULT_ROWS);
}

/** Does work on files, and prints a table or JSON. With `--strict`, falling short is a failure. */
export async function runAndReport(
  input: Input,
  diagnostics: Diagnostics,
  isEviction: boolean,
  work: Work,
): Promise<void> {
  useMainThreadToo();
  let listing!: Listing;
  const startListing: StartListing = () => {
    listing = new Listing(maxRowsOf(input), isEviction);
    return (file, origin) => listing.add(file, origin);
  };
  // Beside a program, the terminal is the program's.
  const isShown = !input.quiet && !input.exec;
  const total = await withProgressBar(isShown, (onProgress) => work(onProgress, startListing));
  const files = listing.files(input.top !== undefined);
  const hasTable = !input.json && isShown && (total.files > 0 || !diagnostics.hasFailed);
  if (hasTable) printLines(tableLines(files, total, listing, input));

  const changes = changeNotes(total, input);
  if (input.strict) {
    const causes = [...shortfallNotes(listing, input), ...unknownNotes(total, listing), ...changes];
    for (const cause of causes) diagnostics.failStrictly(cause);
  }
  // The table has these notes too, but whoever filters it or reads JSON would not see them.
  if (!hasTable || !sharesDestination()) {
    const unlisted = hasTable ? unlistedNotes(total, files.length, input) : [];
    for (const note of [...input.strict ? [] : changes, ...unlisted]) diagnostics.notice(note);
  }

  const report = { files: input.summary ? undefined : files, total };
  if (input.json) printLines(jsonLines(report, diagnostics.errors));
}

/** Does the work of `status --depth` and prints its report, which lists directories in place of files. */
export async function runAndReportDirectories(
  input: Input,
  diagnostics: Diagnostics,
  totals: DirectoryTotals,
  work: Work,
): Promise<void> {
  useMainThreadToo();
  const total = await withProgressBar(!input.quiet, (onProgress) => work(onProgress, () => ignore));
  const all = totals.ranked();
  const directories = all.slice(0, maxRowsOf(input));
  if (input.json) return printLines(jsonLines({ directories, total }, diagnostics.errors));
  if (input.quiet || (total.files === 0 && diagnostics.hasFailed)) return;
  const notes = unlistedDirectoriesNotes(all.length - directories.length, input);
  printLines(directoryLines(directories, total as TreeTotal<"status">, notes, input));
  if (!sharesDestination()) notes.forEach((note) => diagnostics.notice(note));
}
