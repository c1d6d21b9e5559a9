/** Keeps the files that a report will list, and the sums that it needs, in bounded memory. */
import type { Reason } from "../../core/pages/cache_change.ts";
import type { TreeFile } from "../../tree/results.ts";

/** A file as it is listed. */
export type Listed = TreeFile & {
  /** From `restore`, and for a process's file that has no name any more. */
  readonly state?: "missing" | "shrunk" | "unknown" | "deleted";
  /** The path that opens it, if its own may not. */
  readonly via?: string;
};

interface Row {
  readonly file: Listed;
  readonly origin: number;
  readonly weight: number;
}

/** The pages that a file has cached at the end. */
export function cachedOf(file: TreeFile): number | null {
  return "cached" in file ? file.cached : file.after;
}

function byPath(a: Row, b: Row): number {
  return a.origin - b.origin || (a.file.path < b.file.path ? -1 : 1);
}

function byWeight(a: Row, b: Row): number {
  return b.weight - a.weight || byPath(a, b);
}

/** Takes the files of one walk as they come. */
export class Listing {
  /** Null until a file's dirty pages could be counted. */
  dirty: number | null = null;
  /** The pages of the files whose residency is known. */
  knownPages = 0;
  /** For each reason, the files that fell short and by how many pages. */
  readonly shortfalls = new Map<Reason, { files: number; pages: number }>();
  readonly #most: number;
  readonly #isEvict: boolean;
  readonly #rows: Row[] = [];
  /** A file that ranks below this one cannot be listed. */
  #last: Row | undefined;
  #count = 0;

  /** Of more than `most` files, it keeps those that had the most cached. */
  constructor(most: number, isEvict: boolean) {
    this.#most = most;
    this.#isEvict = isEvict;
  }

  add(file: Listed, origin: number): void {
    const cached = cachedOf(file);
    this.#count++;
    if (cached !== null) this.knownPages += file.pages;
    if (file.dirty !== null && file.pages > 0) this.dirty = (this.dirty ?? 0) + file.dirty;
    if (file.reason) {
      const { files = 0, pages = 0 } = this.shortfalls.get(file.reason) ?? {};
      const short = this.#isEvict ? cached! : file.pages - cached!;
      this.shortfalls.set(file.reason, { files: files + 1, pages: pages + short });
    }
    if (this.#most === 0) return;
    const before = "before" in file ? file.before : null;
    // What a restore could not do in full is listed first.
    const isAmiss = file.state === "missing" || file.state === "shrunk";
    const row = { file, origin, weight: isAmiss ? 2 ** 53 : Math.max(cached ?? -1, before ?? -1) };
    if (this.#last && byWeight(row, this.#last) > 0) return;
    if (this.#rows.push(row) < 2 * this.#most) return;
    this.#rows.sort(byWeight).length = this.#most;
    this.#last = this.#rows.at(-1);
  }

  /** In the order of the paths given, unless they are `ranked` or some had to be left out. */
  files(ranked: boolean): Listed[] {
    const order = ranked || this.#count > this.#most ? byWeight : byPath;
    return this.#rows.sort(order).slice(0, this.#most).map(({ file }) => file);
  }
}
