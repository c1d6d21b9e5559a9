/** A file that the package opens for itself, beside whatever the program does with it. */

import { ignoreErrors } from "../errno.ts";
import { type Identity, isSameFile } from "../files/identity.ts";
import { close } from "../files/open.ts";
import { isOpenAs, STAT_FLAGS, tryStat } from "../files/stat.ts";
import { descriptorLimit, shareOfDescriptors, spareDescriptors } from "../process/descriptors.ts";
import { markAsOwn } from "./program_files.ts";
import { closeUnnoticed, openForReading } from "./user_file.ts";

const MAX_OPEN_FILES = 1024;

let openCount = 0;
/** Set inside `OwnFile.closingTogether`. */
let closedLater: number[] | undefined;

/** Whether a path leads to a certain file. */
export function leadsTo(path: string, identity: Identity): boolean {
  const stat = tryStat(path, STAT_FLAGS.dontSync);
  return typeof stat !== "number" && isSameFile(stat, identity);
}

/** The owner of one read-only descriptor. Disposing of it never costs the process a lock. */
export class OwnFile implements Disposable {
  /** It is -1 once the file has been closed or handed over. */
  fd: number;

  private constructor(fd: number) {
    this.fd = fd;
    openCount++;
  }

  /** Whether the process has a descriptor to spare for one more. */
  static hasRoom(): boolean {
    const share = shareOfDescriptors(descriptorLimit(), MAX_OPEN_FILES);
    return openCount < share && spareDescriptors() > 0;
  }

  /** Opens a path if it leads to a certain file, and if there is room. */
  static open(path: string, identity: Identity): OwnFile | undefined {
    if (!leadsTo(path, identity) || !OwnFile.hasRoom()) return undefined;
    const fd = ignoreErrors(() => openForReading(path));
    if (fd === undefined) return undefined;
    markAsOwn(fd);
    const file = new OwnFile(fd);
    if (isOpenAs(fd, identity)) return file;
    file[Symbol.dispose]();
    return undefined;
  }

  /** Does some work, and lets the files that it closes share one listing of the descriptors. */
  static closingTogether(work: () => void): void {
    if (closedLater) return work();
    const fds: number[] = [];
    closedLater = fds;
    try {
      work();
    } finally {
      closedLater = undefined;
      if (fds.length > 0) closeUnnoticed(fds);
    }
  }

  /** Gives up the descriptor without closing it, so that another thread can give it to `closeUnnoticed`. */
  handOver(): number {
    const { fd } = this;
    if (fd >= 0) openCount--;
    this.fd = -1;
    return fd;
  }

  /** Closes it in the step in which the program closes the same file, and so gives up its locks. */
  closeWithProgram(): void {
    if (this.fd >= 0) close(this.handOver());
  }

  [Symbol.dispose](): void {
    if (this.fd >= 0) OwnFile.closingTogether(() => closedLater!.push(this.handOver()));
  }
}
