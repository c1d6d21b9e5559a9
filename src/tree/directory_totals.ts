/** Adds up the status of files for each directory down to some depth, as `du` adds up their sizes. */
import { type Identity, keyOf } from "../sys/files/identity.ts";
import type { FoundDirectory, FoundFile } from "./file_finder.ts";
import type { TreeFile } from "./results.ts";

/** The sums over some files. The `unknown` files add nothing to `cached`. */
interface Sums {
  files: number;
  size: number;
  pages: number;
  cached: number;
  unknown: number;
}

/** The sums over all the files under a directory. */
export interface DirectoryTotal extends Sums {
  readonly path: string;
}

function noSums(): Sums {
  return { files: 0, size: 0, pages: 0, cached: 0, unknown: 0 };
}

function addTo(total: Sums, sums: Sums): void {
  total.files += sums.files;
  total.size += sums.size;
  total.pages += sums.pages;
  total.cached += sums.cached;
  total.unknown += sums.unknown;
}

/** The totals of one walk. Deeper directories, and files that were not named, take no memory here. */
export class DirectoryTotals {
  readonly #maxDepth: number;
  readonly #totals = new Map<FoundDirectory, DirectoryTotal>();
  /** What the walk has found under each path that was named. */
  readonly #named = new Map<string, Sums>();
  /** For what has been found before: the first directory in which the walk has met it again. */
  readonly #containers = new Map<string, FoundDirectory>();

  constructor(maxDepth: number) {
    this.#maxDepth = maxDepth;
  }

  readonly addDirectory = (directory: FoundDirectory): void => {
    if (directory.depth > this.#maxDepth) return;
    const total = { path: directory.path, ...noSums() };
    this.#totals.set(directory, total);
    if (!directory.parent) this.#named.set(keyOf(directory.entry), total);
  };

  /** A path that is named is walked once, by itself. It still belongs to the directory that has it. */
  readonly noteContainer = (entry: Identity, parent: FoundDirectory): void => {
    if (!this.#containers.has(keyOf(entry))) this.#containers.set(keyOf(entry), parent);
  };

  addFile({ size, pages, cached }: TreeFile<"status">, { entry, parent }: FoundFile): void {
    const sums = { files: 1, size, pages, cached: cached ?? 0, unknown: Number(cached === null) };
    if (parent) this.#addUpFrom(parent, sums);
    else this.#named.set(keyOf(entry), sums);
  }

  /** Adds to a directory, and to those above it up to the one that was named. */
  #addUpFrom(directory: FoundDirectory | undefined, sums: Sums): void {
    for (; directory; directory = directory.parent) {
      if (directory.depth <= this.#maxDepth) addTo(this.#totals.get(directory)!, sums);
    }
  }

  /** Adds what is under a named path to each other named path that leads to it. Links can make a loop. */
  #addToContainers(key: string, sums: Sums): void {
    const included = new Set([key]);
    let container = this.#containers.get(key);
    while (container) {
      let root = container;
      while (root.parent) root = root.parent;
      if (included.has(keyOf(root.entry))) return;
      included.add(keyOf(root.entry));
      this.#addUpFrom(container, sums);
      container = this.#containers.get(keyOf(root.entry));
    }
  }

  /** Returns the totals, with the most cached first. The walk has to have ended. */
  ranked(): DirectoryTotal[] {
    const named = [...this.#named].map(([key, sums]) => ({ key, sums: { ...sums } }));
    this.#named.clear();
    for (const { key, sums } of named) this.#addToContainers(key, sums);
    return [...this.#totals.values()].sort((a, b) =>
      b.cached - a.cached || (a.path < b.path ? -1 : 1)
    );
  }
}
