/** Keeps the files that a report will list, and the sums that it needs, in bounded memory. */
import type { Reason } from "../../core/pages/cache_change.ts";
import type { TreeFile } from "../../tree/results.ts";

/** A file as it is listed. */
export type ListedFile = TreeFile & {
  /** From `restore`, and for a process's file that has no name any more. */
  readonly state?: "missing" | "shrunk" | "unknown" | "deleted";
  /** The path that opens it, if its own may not. */
  readonly openPath?: string;
};

interface Row {
  readonly file: ListedFile;
  readonly origin: number;
  /** If not all files can be listed, those of the highest rank are. */
  readonly rank: number;
}

/** Returns the pages that a file has cached at the end. */
export function cachedPagesOf(file: TreeFile): number | null {
  return "cached" in file ? file.cached : file.after;
}

function rankOf(file: ListedFile): number {
  // What a restore could not do in full comes first.
  if (file.state === "missing" || file.state === "shrunk") return Number.MAX_SAFE_INTEGER;
  const before = "before" in file ? file.before : null;
  return Math.max(cachedPagesOf(file) ?? -1, before ?? -1);
}

function byPath(a: Row, b: Row): number {
  return a.origin - b.origin || (a.file.path < b.file.path ? -1 : 1);
}

function byRank(a: Row, b: Row): number {
  return b.rank - a.rank || byPath(a, b);
}

/** Takes the files of one walk as they come. */
export class Listing {
  /** It is null until the dirty pages of some file could be counted. */
  dirtyPages: number | null = null;
  /** The pages of the files whose residency is known. */
  knownPages = 0;
  /** For each reason, how many files fell short, and by how many pages. */
  readonly shortfalls = new Map<Reason, { files: number; pages: number }>();
  readonly #maxRows: number;
  readonly #isEviction: boolean;
  readonly #rows: Row[] = [];
  /** A file that ranks below this one cannot be listed. */
  #lowestRow: Row | undefined;
  #fileCount = 0;

  /** Of more than `maxRows` files, it keeps those that had the most cached. */
  constructor(maxRows: number, isEviction: boolean) {
    this.#maxRows = maxRows;
    this.#isEviction = isEviction;
  }

  #addToSums(file: ListedFile): void {
    const cached = cachedPagesOf(file);
    this.#fileCount++;
    if (cached !== null) this.knownPages += file.pages;
    if (file.dirty !== null && file.pages > 0) {
      this.dirtyPages = (this.dirtyPages ?? 0) + file.dirty;
    }
    if (!file.reason) return;
    const { files, pages } = this.shortfalls.get(file.reason) ?? { files: 0, pages: 0 };
    const shortBy = this.#isEviction ? cached ?? 0 : file.pages - (cached ?? 0);
    this.shortfalls.set(file.reason, { files: files + 1, pages: pages + shortBy });
  }

  add(file: ListedFile, origin: number): void {
    this.#addToSums(file);
    if (this.#maxRows === 0) return;
    const row = { file, origin, rank: rankOf(file) };
    if (this.#lowestRow && byRank(row, this.#lowestRow) > 0) return;
    this.#rows.push(row);
    // Sorting only when there are twice too many keeps its cost low.
    if (this.#rows.length < 2 * this.#maxRows) return;
    this.#rows.sort(byRank);
    this.#rows.length = this.#maxRows;
    this.#lowestRow = this.#rows.at(-1);
  }

  /** Returns the files in the order of the paths, unless they are ranked or some are left out. */
  files(isRanked: boolean): ListedFile[] {
    const order = isRanked || this.#fileCount > this.#maxRows ? byRank : byPath;
    return this.#rows.sort(order).slice(0, this.#maxRows).map(({ file }) => file);
  }
}
