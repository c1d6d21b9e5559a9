/** A file that the package opens for itself, beside whatever the program does with it. */

import { ignoreErrors } from "../errno.ts";
import { type Identity, isSameFile } from "../files/identity.ts";
import { isOpenAs, STAT_FLAGS, tryStat } from "../files/stat.ts";
import { descriptorLimit, shareOfDescriptors, spareDescriptors } from "../process/descriptors.ts";
import { markAsOwn } from "./program_files.ts";
import { closeFile, closeUnnoticed, openForReading } from "./user_file.ts";

const MAX_OPEN_FILES = 48;

let openCount = 0;

/** Whether a path leads to a certain file. A time of birth tells it from a later one with the same inode number. */
export function leadsTo(path: string, identity: Identity & { readonly birthMs?: number }): boolean {
  const stat = tryStat(path, STAT_FLAGS.dontSync);
  if (typeof stat === "number" || !isSameFile(stat, identity)) return false;
  return identity.birthMs === undefined || identity.birthMs === stat.birthMs;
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

  /** Opens a path if it leads to a certain file, and if there is room to hold it. */
  static open(path: string, identity: Identity): OwnFile | undefined {
    if (!leadsTo(path, identity) || !OwnFile.hasRoom()) return undefined;
    return OwnFile.openBriefly(path, identity);
  }

  /** Opens a path that has just been seen to lead to a file, for work that ends in this turn. */
  static openBriefly(path: string, identity: Identity): OwnFile | undefined {
    const fd = ignoreErrors(() => openForReading(path));
    if (fd === undefined) return undefined;
    markAsOwn(fd);
    const file = new OwnFile(fd);
    if (isOpenAs(fd, identity)) return file;
    file[Symbol.dispose]();
    return undefined;
  }

  /** Gives up the descriptor without closing it, so that another thread can give it to `closeUnnoticed`. */
  handOver(): number {
    const { fd } = this;
    if (fd >= 0) openCount--;
    this.fd = -1;
    return fd;
  }

  /** Closes it as a part of a call in which the runtime closes the same file. That needs no listing. */
  closeInCall(): void {
    if (this.fd >= 0) closeFile(this.handOver());
  }

  /** Closes it at a moment that the program cannot know. */
  [Symbol.dispose](): void {
    if (this.fd >= 0) closeUnnoticed([this.handOver()]);
  }
}
