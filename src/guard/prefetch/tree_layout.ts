/**
 * The tree as the first walk found it: what is in each directory, and each file's name, size and inode.
 *
 * A file or a directory is a *node*, which is a row of some columns. It takes about 40 bytes beside its name.
 * Nodes are numbered as they are found, so those of one directory are in the order of its listing.
 */

import type { SeenFile } from "../../core/file_users.ts";
import type { Entry } from "../../core/walk/list.ts";
import { type Identity, inodeOf, isSameFile } from "../../sys/files/identity.ts";
import type { FoundDirectory, FoundFile } from "../../tree/file_finder.ts";
import { Column, NameColumn } from "./column.ts";

/** The node above the paths that were named. Nothing has it as a child, so it also stands for "none". */
export const TOP = 0;
const DIRECTORY_SIZE = -1;

/** What many nodes share. */
type Origin = Pick<Entry, "device" | "inodeHigh" | "mount" | "follow">;

/** Inode numbers come in runs, which this spreads over a table. */
function slotOf(inodeLow: number, slots: number): number {
  return (Math.imul(inodeLow, 0x9e3779b1) >>> 0) % slots;
}

/** Is given the directories and the files as the first walk finds them. */
export class TreeLayout {
  readonly #names = new NameColumn();
  readonly #sizes = new Column(Float64Array);
  readonly #inodeLows = new Column();
  readonly #originNumbers = new Column();
  readonly #parents = new Column();
  readonly #lastChildren = new Column();
  readonly #earlierSiblings = new Column();
  readonly #origins: Origin[] = [];
  readonly #directories = new WeakMap<FoundDirectory, number>();
  /** A hash table of the files, by their inode numbers. It is made once all have been found. */
  #byInode: Int32Array | undefined;

  /** What goes in front of the names of one directory. Its files are mostly asked for together. */
  #lastPrefix = { directory: TOP, prefix: "" };

  constructor() {
    const nowhere = { device: 0, inodeHigh: 0, inodeLow: 0, mount: 0, follow: false };
    this.#add("", DIRECTORY_SIZE, nowhere, undefined);
  }

  #originNumberOf({ device, inodeHigh, mount, follow }: Origin): number {
    const last = this.#origins.at(-1);
    const isSame = last?.device === device && last.inodeHigh === inodeHigh &&
      last.mount === mount && last.follow === follow;
    if (!isSame) this.#origins.push({ device, inodeHigh, mount, follow });
    return this.#origins.length - 1;
  }

  #add(name: string, size: number, entry: Origin & Identity, directory?: FoundDirectory): number {
    const node = this.#sizes.length;
    const parent = directory ? this.#directories.get(directory)! : TOP;
    this.#names.push(name);
    this.#sizes.push(size);
    this.#inodeLows.push(entry.inodeLow);
    this.#originNumbers.push(this.#originNumberOf(entry));
    this.#parents.push(parent);
    this.#lastChildren.push(TOP);
    this.#earlierSiblings.push(this.#lastChildren.get(parent));
    this.#lastChildren.set(parent, node);
    return node;
  }

  /** A directory has to be added before anything in it. */
  addDirectory(directory: FoundDirectory): void {
    const { entry, parent, path } = directory;
    const node = this.#add(parent ? entry.name : path, DIRECTORY_SIZE, entry, parent);
    this.#directories.set(directory, node);
  }

  /** Only regular files are laid out, so nothing else is ever loaded. */
  addFile({ entry, parent, file: { path, size } }: FoundFile): void {
    if (entry.kind === "file") this.#add(parent ? entry.name : path, size, entry, parent);
  }

  nameOf(node: number): string {
    return this.#names.get(node);
  }

  sizeOf(file: number): number {
    return this.#sizes.get(file);
  }

  isDirectory(node: number): boolean {
    return this.#sizes.get(node) === DIRECTORY_SIZE;
  }

  parentOf(node: number): number {
    return this.#parents.get(node);
  }

  inodeOf(node: number): number {
    return inodeOf(this.#identityOf(node));
  }

  /** Returns what a directory holds, in the order of its listing. If that is too much, it returns the end. */
  childrenOf(directory: number, maxCount = Infinity): number[] {
    const children: number[] = [];
    let child = this.#lastChildren.get(directory);
    while (child !== TOP && children.length < maxCount) {
      children.push(child);
      child = this.#earlierSiblings.get(child);
    }
    return children.reverse();
  }

  #originOf(node: number): Origin {
    return this.#origins[this.#originNumbers.get(node)]!;
  }

  #identityOf(node: number): Identity {
    const { device, inodeHigh } = this.#originOf(node);
    return { device, inodeHigh, inodeLow: this.#inodeLows.get(node) >>> 0 };
  }

  #pathOf(file: number): string {
    const directory = this.parentOf(file);
    if (directory !== this.#lastPrefix.directory) {
      let prefix = "";
      for (let node = directory; node !== TOP; node = this.parentOf(node)) {
        prefix = `${this.nameOf(node)}/${prefix}`;
      }
      this.#lastPrefix = { directory, prefix };
    }
    return this.#lastPrefix.prefix + this.nameOf(file);
  }

  /** Returns a file as the first walk saw it. */
  describe(file: number): SeenFile {
    const { follow, mount, device } = this.#originOf(file);
    const path = this.#pathOf(file);
    return {
      info: { path, kind: "file", size: this.sizeOf(file), follow, mount: mount || device },
      identity: this.#identityOf(file),
      birthMs: undefined,
    };
  }

  #indexByInode(): Int32Array {
    const table = new Int32Array(Math.ceil(1.5 * this.#sizes.length));
    for (let node = 0; node < this.#sizes.length; node++) {
      if (this.isDirectory(node)) continue;
      let slot = slotOf(this.#inodeLows.get(node), table.length);
      while (table[slot] !== TOP) slot = (slot + 1) % table.length;
      table[slot] = node;
    }
    return table;
  }

  /** Returns the node of a file, if it has one. Nothing may be added after this. */
  find(identity: Identity): number | undefined {
    const table = this.#byInode ??= this.#indexByInode();
    let slot = slotOf(identity.inodeLow, table.length);
    for (; table[slot] !== TOP; slot = (slot + 1) % table.length) {
      if (isSameFile(this.#identityOf(table[slot]!), identity)) return table[slot];
    }
    return undefined;
  }
}
