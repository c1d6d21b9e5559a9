/**
 * Chooses what to load for a program that fits no order, such as rclone or ripgrep: the small files of each
 * directory that it has a file open in, and then of those below it. Nothing here makes a system call.
 *
 * Such a program is too quick to be seen at the files that are loaded. But it then reads more than it
 * fetches from the disk, and those *hits* pay for further loading. A program that skips most files, as an
 * incremental backup does, has few hits, and so little is ever loaded for it.
 */
import { setNewest } from "../../async/set_newest.ts";
import { alignUp, KiB, MiB } from "../../core/span.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { aheadAllowed, LARGE_FILE_BYTES } from "./payoff.ts";
import type { TreeLayout } from "./tree_layout.ts";

/** So much is loaded on trial, and each byte of a hit pays for this many more. */
const TRIAL_BYTES = MiB;
const BYTES_PER_HIT = 3;
/** The most nodes that are looked at below a directory, and the most files that are chosen at one look. */
const MAX_NODES_BELOW = 256;
const MAX_FILES_PER_LOOK = 256;
/** A larger file would use up much of what may be loaded, and the kernel reads ahead in it anyway. */
const MAX_FILE_BYTES = 128 * KiB;
/** The program has passed the files of this many directories long ago, so that they can be forgotten. */
const MAX_DIRECTORIES = 4096;

/** What a program did between two looks. */
export interface Look {
  /** The files that it has open. */
  readonly open: number[];
  readonly readBytes: number;
  readonly fetchedBytes: number;
}

/** A directory that has been begun on. */
interface Directory {
  /** Its small files that are yet to be chosen, the next one last. */
  readonly unchosen: number[];
  /** Whether the program has been seen in it. */
  readonly isEntered: boolean;
}

/** The files that are loaded around one program. */
export class NearbyFiles {
  readonly #layout: TreeLayout;
  readonly #directories = new Map<number, Directory>();
  /** The files that have been chosen and not let go, the oldest first, and the memory that they take. */
  readonly #held = new Set<number>();
  #heldBytes = 0;
  /** The files that were open at the last look. */
  #open: number[] = [];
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
    return size > 0 && size <= MAX_FILE_BYTES;
  }

  #memoryOf(file: number): number {
    return alignUp(this.#layout.sizeOf(file), pageSize());
  }

  /** Takes note of what the program has read. */
  count({ open, readBytes, fetchedBytes }: Look): void {
    // In a large file the kernel's readahead runs ahead of the program, which would pass for hits.
    const isInLargeFile = open.some((file) => this.#layout.sizeOf(file) >= LARGE_FILE_BYTES);
    // For a file that we have not loaded, the program fetches the rest of the last page too.
    const restBytes = open.filter((file) => !this.#held.has(file) && !this.#open.includes(file))
      .reduce((sum, file) => sum + this.#memoryOf(file) - this.#layout.sizeOf(file), 0);
    const missedBytes = Math.max(0, fetchedBytes - restBytes);
    const hitBytes = Math.max(0, readBytes - missedBytes);
    this.#open = open;
    if (!isInLargeFile) this.#hitBytes = Math.min(this.#hitBytes + hitBytes, this.#chosenBytes);
    this.#readBytes = Math.min(this.#readBytes + hitBytes, this.#chosenBytes);
  }

  /** What was loaded before the program came may have been let go since, so its coming starts a directory afresh. */
  #unchosenIn(directory: number, isEntered: boolean): number[] {
    const known = this.#directories.get(directory);
    if (known && (known.isEntered || !isEntered)) return known.unchosen;
    const files = this.#layout.childrenOf(directory).filter((node) => this.#isSmallFile(node));
    setNewest(
      this.#directories,
      directory,
      { unchosen: files.reverse(), isEntered },
      MAX_DIRECTORIES,
    );
    return files;
  }

  /** Returns the nearest directories below one. */
  #directoriesBelow(top: number): number[] {
    const directories = [top];
    let nodes = 0;
    for (const [index, directory] of directories.entries()) {
      const children = this.#layout.childrenOf(directory, MAX_NODES_BELOW);
      nodes += children.length;
      if (nodes >= MAX_NODES_BELOW) return directories.slice(1, index + 1);
      directories.push(...children.filter((node) => this.#layout.isDirectory(node)));
    }
    return directories.slice(1);
  }

  /** Returns the files to load now, given those that the program has open. */
  choose(open: number[]): number[] {
    const chosen: number[] = [];
    const maxChosenBytes = TRIAL_BYTES + BYTES_PER_HIT * this.#hitBytes;
    const mayChoose = (): boolean =>
      chosen.length < MAX_FILES_PER_LOOK && this.#chosenBytes < maxChosenBytes;
    if (!mayChoose() || this.#maxHeldBytes() === 0) return chosen;
    const entered = [...new Set(open.map((file) => this.#layout.parentOf(file)))];
    for (
      const directory of [
        ...entered,
        ...entered.flatMap((top) => this.#directoriesBelow(top)),
      ]
    ) {
      const files = this.#unchosenIn(directory, entered.includes(directory));
      while (files.length > 0 && mayChoose()) {
        const file = files.pop()!;
        if (this.#held.has(file) || open.includes(file)) continue;
        chosen.push(file);
        this.#held.add(file);
        this.#heldBytes += this.#memoryOf(file);
        this.#chosenBytes += this.#layout.sizeOf(file);
      }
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
      this.#heldBytes -= this.#memoryOf(file);
      this.#releasedBytes += this.#layout.sizeOf(file);
    }
    return released;
  }
}
