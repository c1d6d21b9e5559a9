/**
 * Chooses what to load for a program that fits no order, such as rclone or ripgrep: the small files of each
 * directory that it has a file open in, and then of those below it. Nothing here makes a system call.
 *
 * Such a program is too quick to be seen at the files that are loaded. But it then reads more than it
 * fetches from the disk, and those *hits* pay for further loading. A program that skips most files, as an
 * incremental backup does, has few hits, and so little is ever loaded for it.
 */
import { alignUp, KiB, MiB } from "../../core/span.ts";
import { aheadAllowed, LARGE_FILE_BYTES } from "./payoff.ts";
import type { TreeLayout } from "./tree_layout.ts";

/** So much is loaded on trial, and each byte of a hit pays for this many more. */
const TRIAL_BYTES = MiB;
const BYTES_PER_HIT = 2;
/** The most nodes that are looked at below a directory, and the most files that are chosen at one look. */
const MAX_NODES_BELOW = 256;
const MAX_FILES_PER_LOOK = 256;
/** A file takes whole pages of about this size. */
const PAGE_BYTES = 4 * KiB;
/** The program has passed the files of this many directories long ago, so that they can be forgotten. */
const MAX_DIRECTORIES = 4096;

/** What a program did between two looks. */
export interface Look {
  /** The files that it has open. */
  readonly open: number[];
  readonly readBytes: number;
  readonly fetchedBytes: number;
}

/** The files that are loaded around one program. */
export class NearbyFiles {
  readonly #layout: TreeLayout;
  /** For each directory that has been begun on: its small files that are yet to be chosen, the next one last. */
  readonly #unchosen = new Map<number, number[]>();
  /** The files that have been chosen and not let go, the oldest first, and the memory that they take. */
  readonly #held = new Set<number>();
  #heldBytes = 0;
  #chosenBytes = 0;
  #releasedBytes = 0;
  /** How much of what was chosen has surely been read, and how much may have been. */
  #hitBytes = 0;
  #readBytes = 0;

  constructor(layout: TreeLayout) {
    this.#layout = layout;
  }

  #isSmallFile(node: number): boolean {
    const size = this.#layout.sizeOf(node);
    return size > 0 && size < LARGE_FILE_BYTES;
  }

  /** Takes note of what the program has read. */
  count({ open, readBytes, fetchedBytes }: Look): void {
    // In a large file the kernel's readahead runs ahead of the program, which would pass for hits.
    const isInLargeFile = open.some((file) => this.#layout.sizeOf(file) >= LARGE_FILE_BYTES);
    const hitBytes = isInLargeFile ? 0 : Math.max(0, readBytes - fetchedBytes);
    this.#hitBytes = Math.min(this.#hitBytes + hitBytes, this.#chosenBytes);
    this.#readBytes = Math.min(this.#readBytes + readBytes, this.#chosenBytes);
  }

  #unchosenIn(directory: number): number[] {
    if (!this.#unchosen.has(directory)) {
      const files = this.#layout.childrenOf(directory).filter((node) => this.#isSmallFile(node));
      this.#unchosen.set(directory, files.reverse());
    }
    return this.#unchosen.get(directory)!;
  }

  /** Returns the directories that the program has newly come to, and then the nearest of those below them. */
  #directoriesAround(open: number[]): number[] {
    const own = [...new Set(open.map((file) => this.#layout.parentOf(file)))];
    const below = own.flatMap((start) => {
      const directories = [start];
      let nodes = 0;
      for (const [index, directory] of directories.entries()) {
        const children = this.#layout.childrenOf(directory, MAX_NODES_BELOW);
        nodes += children.length;
        if (nodes >= MAX_NODES_BELOW) return directories.slice(1, index + 1);
        directories.push(...children.filter((node) => this.#layout.isDirectory(node)));
      }
      return directories.slice(1);
    });
    return [...own, ...below];
  }

  /** Returns the files to load now, given those that the program has open. */
  choose(open: number[]): number[] {
    const chosen: number[] = [];
    const maxChosenBytes = TRIAL_BYTES + BYTES_PER_HIT * this.#hitBytes;
    const mayChoose = (): boolean =>
      chosen.length < MAX_FILES_PER_LOOK && this.#chosenBytes < maxChosenBytes;
    if (!mayChoose() || this.#maxHeldBytes() === 0) return chosen;
    for (const directory of this.#directoriesAround(open)) {
      const files = this.#unchosenIn(directory);
      while (files.length > 0 && mayChoose()) {
        const file = files.pop()!;
        if (this.#held.has(file) || open.includes(file)) continue;
        chosen.push(file);
        this.#held.add(file);
        this.#heldBytes += alignUp(this.#layout.sizeOf(file), PAGE_BYTES);
        this.#chosenBytes += this.#layout.sizeOf(file);
      }
    }
    for (const directory of this.#unchosen.keys()) {
      if (this.#unchosen.size <= MAX_DIRECTORIES) break;
      this.#unchosen.delete(directory);
    }
    return chosen;
  }

  #maxHeldBytes(): number {
    return aheadAllowed(Math.max(0, this.#releasedBytes - this.#readBytes), this.#chosenBytes);
  }

  /** Returns the files to let go of. We cannot see which ones the program has read, so they are the oldest. */
  release(maxHeldBytes: number = this.#maxHeldBytes()): number[] {
    const released: number[] = [];
    for (const file of this.#held) {
      if (this.#heldBytes <= maxHeldBytes) break;
      released.push(file);
      this.#held.delete(file);
      this.#heldBytes -= alignUp(this.#layout.sizeOf(file), PAGE_BYTES);
      this.#releasedBytes += this.#layout.sizeOf(file);
    }
    return released;
  }
}
