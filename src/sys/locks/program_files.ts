/** The files that the program has open, as opposed to those that this package has opened for itself. */

import { hasPages } from "../files/file_kind.ts";
import { type Identity, keyOf } from "../files/identity.ts";
import { markOf, setMark } from "../files/open.ts";
import { isOpenAs, tryStatFd } from "../files/stat.ts";
import { descriptorTableSize } from "../process/descriptors.ts";
import { listKeptDescriptors } from "./kept_descriptors.ts";

/** It is stored in the open file by `F_SETSIG`, so that every thread and every copy of the package sees it. */
const OWN_MARK = 1;

/** Marks a descriptor as one that the program does not know of, and so takes no lock through. */
export function markAsOwn(fd: number): void {
  setMark(fd, OWN_MARK);
}

/** Looking at this many descriptors takes about a third of a millisecond. */
const DESCRIPTORS_PER_SLICE = 256;

/** Whether a descriptor is one that the program has of a certain file. */
export function isProgramsDescriptor(fd: number, identity: Identity): boolean {
  return isOpenAs(fd, identity) && markOf(fd) !== OWN_MARK;
}

/** One listing of the descriptors, which is made when it is first needed. It soon goes out of date. */
export class ProgramFiles {
  readonly #byFile = new Map<string, number[]>();
  /** The numbers from this one down are yet to be looked at. It is null if they cannot be listed. */
  #next: number | null | undefined;

  /** Does a slice of the listing, so that a process with thousands of sockets is not held up. */
  listMore(): "more" | "done" {
    if (this.#next === undefined) this.#next = descriptorTableSize() ?? null;
    if (this.#next === null) return "done";
    const end = Math.max(-1, this.#next - DESCRIPTORS_PER_SLICE);
    for (; this.#next > end; this.#next--) {
      const stat = tryStatFd(this.#next);
      if (!stat || (!hasPages(stat.kind) && stat.kind !== "directory")) continue;
      this.#byFile.set(keyOf(stat), [...this.#byFile.get(keyOf(stat)) ?? [], this.#next]);
    }
    return this.#next < 0 ? "done" : "more";
  }

  /** Returns the program's descriptors of a file, or undefined if they cannot be listed. */
  descriptorsOf(identity: Identity): number[] | undefined {
    while (this.listMore() === "more");
    if (this.#next === null) return undefined;
    const kept = new Set(listKeptDescriptors().map(({ fd }) => fd));
    return (this.#byFile.get(keyOf(identity)) ?? [])
      .filter((fd) => !kept.has(fd) && markOf(fd) !== OWN_MARK);
  }

  /** Whether the program has the file of a descriptor open by another, or undefined if that is unknown. */
  isOpenElsewhere(fd: number): boolean | undefined {
    const stat = tryStatFd(fd);
    return stat ? this.descriptorsOf(stat)?.some((other) => other !== fd) : false;
  }
}
