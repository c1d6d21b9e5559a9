/** Adds up the status of files for each directory down to some depth, as `du` adds up their sizes. */
import type { FoundDirectory } from "./file_finder.ts";
import type { TreeFile } from "./results.ts";

/** The sums over all the files under a directory. The `unknown` files add nothing to `cached`. */
export interface DirectoryTotal {
  readonly path: string;
  files: number;
  size: number;
  pages: number;
  cached: number;
  unknown: number;
}

/** The totals of one walk. Deeper directories, and files, take no memory here. */
export class DirectoryTotals {
  readonly #maxDepth: number;
  readonly #totals = new Map<FoundDirectory, DirectoryTotal>();

  constructor(maxDepth: number) {
    this.#maxDepth = maxDepth;
  }

  readonly addDirectory = (directory: FoundDirectory): void => {
    if (directory.depth > this.#maxDepth) return;
    this.#totals.set(directory, {
      path: directory.path,
      files: 0,
      size: 0,
      pages: 0,
      cached: 0,
      unknown: 0,
    });
  };

  addFile({ size, pages, cached }: TreeFile<"status">, parent: FoundDirectory | undefined): void {
    for (let directory = parent; directory; directory = directory.parent) {
      if (directory.depth > this.#maxDepth) continue;
      const total = this.#totals.get(directory)!;
      total.files++;
      total.size += size;
      total.pages += pages;
      if (cached === null) total.unknown++;
      else total.cached += cached;
    }
  }

  /** Returns the totals, with the most cached first. */
  ranked(): DirectoryTotal[] {
    return [...this.#totals.values()].sort((a, b) =>
      b.cached - a.cached || (a.path < b.path ? -1 : 1)
    );
  }
}
