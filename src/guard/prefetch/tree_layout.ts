/** The files that the guard has recorded, laid out in each of the orders that a program may take. */

import { inodeOf } from "../../sys/files/identity.ts";
import type { FoundDirectory, FoundFile } from "../../tree/file_finder.ts";
import type { GuardedFile } from "../guarded_files.ts";
import { arrange, ORDERS, type TreeNode } from "./reading_order.ts";

/** The files in one order. */
export interface Sequence {
  /** The number of the file at each place. */
  readonly files: Int32Array;
  /** The place of each file, by its number. */
  readonly places: Int32Array;
  /** For each file, by its number: the bytes of all the files that come before it. */
  readonly bytesBefore: Float64Array;
}

/** Is given the files of the first walk, in any order. */
export class TreeLayout {
  /** By their numbers. */
  readonly files: GuardedFile[] = [];
  readonly #roots: TreeNode[] = [];
  readonly #children = new WeakMap<FoundDirectory, TreeNode[]>();

  #attach(node: TreeNode, parent: FoundDirectory | undefined): void {
    (parent ? this.#children.get(parent)! : this.#roots).push(node);
  }

  /** A directory has to be added before anything in it. */
  readonly addDirectory = (directory: FoundDirectory): void => {
    const { entry, position, parent } = directory;
    const children: TreeNode[] = [];
    this.#children.set(directory, children);
    this.#attach({ name: entry.name, inode: inodeOf(entry), position, children }, parent);
  };

  /** Only regular files are laid out, so nothing else is ever loaded. */
  addFile({ entry, parent }: FoundFile, guarded: GuardedFile): void {
    if (entry.kind !== "file") return;
    guarded.file = this.files.length;
    this.#attach(guarded, parent);
    this.files.push(guarded);
  }

  /** Returns a sequence for each of `ORDERS`. */
  sequences(): Sequence[] {
    return ORDERS.map((order) => {
      const files = Int32Array.from(arrange(this.#roots, order));
      const places = new Int32Array(files.length);
      const bytesBefore = new Float64Array(files.length);
      let bytes = 0;
      for (const [place, file] of files.entries()) {
        places[file] = place;
        bytesBefore[file] = bytes;
        bytes += this.files[file]!.size;
      }
      return { files, places, bytesBefore };
    });
  }
}
