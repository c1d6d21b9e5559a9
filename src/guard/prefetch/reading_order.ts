/** The orders in which programs go through a tree. Each is worked out only near where it is asked for. */

import { TOP, type TreeLayout } from "./tree_layout.ts";

/** Returns what a node is sorted by among its siblings. */
type SortKey = (layout: TreeLayout, node: number) => string | number;

const byName: SortKey = (layout, node) => layout.nameOf(node);

const filesFirst: SortKey = (layout, node) =>
  layout.isDirectory(node) ? `2${layout.nameOf(node)}/` : `1${layout.nameOf(node)}`;

/** A way to go through a tree. */
export interface Order {
  /** Without it, a directory is taken as it is listed. */
  readonly sortKey?: SortKey;
  readonly isBreadthFirst?: true;
}

/** The orders that programs use. */
export const ORDERS: readonly Order[] = [
  // As `readdir` gives them: tar, find and grep.
  {},
  // A shell's glob, restic, and `tar --sort=name`.
  { sortKey: byName },
  // rsync.
  { sortKey: filesFirst },
  // cp and borg.
  { sortKey: (layout, node) => layout.inodeOf(node) },
  // node-tar.
  { sortKey: byName, isBreadthFirst: true },
];

/** The directories that have been sorted are forgotten once there are this many. */
const MAX_SORTED_DIRECTORIES = 2048;
/** One with more names than this is not, as it would take long to sort again. */
const MAX_FORGOTTEN_NAMES = 1024;
/** A larger directory is taken as it is listed, as sorting it would take much memory all at once. */
const MAX_SORTED_NAMES = 100_000;

/**
 * The files of a tree in one order. A breadth-first order is seen as a tree too: all the
 * directories lie side by side at its top, and each holds only its files.
 */
export class Sequence {
  readonly #layout: TreeLayout;
  readonly #order: Order;
  readonly #sorted = new Map<number, Int32Array>();
  #sortedSinceForgetting = 0;

  constructor(layout: TreeLayout, order: Order) {
    this.#layout = layout;
    this.#order = order;
  }

  /** The paths themselves are taken as they were given. */
  #sort(directory: number, isWanted: (node: number) => boolean): number[] {
    const { sortKey } = this.#order;
    const nodes = this.#layout.childrenOf(directory).filter(isWanted);
    if (!sortKey || directory === TOP || nodes.length > MAX_SORTED_NAMES) return nodes;
    const keys = nodes.map((node) => sortKey(this.#layout, node));
    const compare = (a: number, b: number): number => keys[a]! < keys[b]! ? -1 : 1;
    return nodes.map((_, index) => index).sort(compare).map((index) => nodes[index]!);
  }

  #arrange(directory: number): number[] {
    if (!this.#order.isBreadthFirst) return this.#sort(directory, () => true);
    const isDirectory = (node: number): boolean => this.#layout.isDirectory(node);
    const files = this.#sort(directory, (node) => !isDirectory(node));
    if (directory !== TOP) return files;
    const directories = [TOP];
    for (const above of directories) {
      for (const below of this.#sort(above, isDirectory)) directories.push(below);
    }
    return files.concat(directories.slice(1));
  }

  #forgetSmallDirectories(): void {
    this.#sortedSinceForgetting = 0;
    for (const [directory, { length }] of this.#sorted) {
      if (length <= MAX_FORGOTTEN_NAMES) this.#sorted.delete(directory);
    }
  }

  #childrenOf(directory: number): Int32Array {
    if (!this.#sorted.has(directory)) {
      if (++this.#sortedSinceForgetting > MAX_SORTED_DIRECTORIES) this.#forgetSmallDirectories();
      this.#sorted.set(directory, Int32Array.from(this.#arrange(directory)));
    }
    return this.#sorted.get(directory)!;
  }

  #parentOf(node: number): number {
    const isAtTop = this.#order.isBreadthFirst && this.#layout.isDirectory(node);
    return isAtTop ? TOP : this.#layout.parentOf(node);
  }

  /** Calls `visit` for a file and for those that follow it, until that returns false. `TOP` stands for the start. */
  visitFrom(first: number, visit: (file: number) => boolean): void {
    let directory = this.#parentOf(first);
    let nodes = this.#childrenOf(directory);
    let index = Math.max(0, nodes.indexOf(first));
    // Where to go on in the directories that have been left for one below. Recursion would fail in a deep tree.
    const indexes: number[] = [];
    while (index < nodes.length || directory !== TOP) {
      const node = nodes[index++];
      if (node === undefined) {
        const finished = directory;
        directory = this.#parentOf(finished);
        nodes = this.#childrenOf(directory);
        index = indexes.pop() ?? nodes.indexOf(finished) + 1;
      } else if (this.#layout.isDirectory(node)) {
        indexes.push(index);
        directory = node;
        nodes = this.#childrenOf(directory);
        index = 0;
      } else if (!visit(node)) {
        return;
      }
    }
  }
}
