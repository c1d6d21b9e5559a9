/** The files that the program has open, as opposed to those that this package has opened for itself. */

import { ignoreErrors } from "../errno.ts";
import { hasPages } from "../files/file_kind.ts";
import { type Identity, keyOf } from "../files/identity.ts";
import { markOf, setMark } from "../files/open.ts";
import { statFd } from "../files/stat.ts";
import { descriptorsOf } from "../process/processes.ts";
import { listKeptDescriptors } from "./kept_descriptors.ts";

/** It is stored in the open file by `F_SETSIG`, so that every thread and every copy of the package sees it. */
const OWN_MARK = 1;

/** Marks a descriptor as one that the program does not know of, and so takes no lock through. */
export function markAsOwn(fd: number): void {
  setMark(fd, OWN_MARK);
}

function listByFile(): Map<string, number[]> | undefined {
  const descriptors = ignoreErrors(() => descriptorsOf("self"));
  if (!descriptors) return undefined;
  const kept = new Set(listKeptDescriptors().map(({ fd }) => fd));
  const byFile = new Map<string, number[]>();
  for (const fd of descriptors) {
    const stat = kept.has(fd) ? undefined : ignoreErrors(() => statFd(fd, true));
    if (!stat || (!hasPages(stat.kind) && stat.kind !== "directory")) continue;
    byFile.set(keyOf(stat), [...byFile.get(keyOf(stat)) ?? [], fd]);
  }
  return byFile;
}

/** One listing of `/proc/self/fd`, which is made when it is first needed. It is good for one turn. */
export class ProgramFiles {
  #listing: { readonly byFile: Map<string, number[]> | undefined } | undefined;

  /** Returns the program's descriptors of a file, or undefined if they cannot be listed. */
  descriptorsOf(identity: Identity): number[] | undefined {
    this.#listing ??= { byFile: listByFile() };
    const { byFile } = this.#listing;
    return byFile && (byFile.get(keyOf(identity)) ?? []).filter((fd) => markOf(fd) !== OWN_MARK);
  }

  /** Whether the program has the file of a descriptor open by another, or undefined if that is unknown. */
  isOpenElsewhere(fd: number): boolean | undefined {
    const stat = ignoreErrors(() => statFd(fd, true));
    return stat ? this.descriptorsOf(stat)?.some((other) => other !== fd) : false;
  }
}
