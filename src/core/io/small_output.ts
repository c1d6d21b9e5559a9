/**
 * Output of less than 1 MiB. A wait for the disk would be most of its cost, so it is not waited for.
 * Its write-back is started, and it is dropped a little later, together with its neighbours in time.
 * For 2,000 files of 16 KiB that takes 0.7 to 0.8 of the time of `RWF_DONTCACHE` on Linux 7.3, and it
 * works on every kernel.
 *
 * While a file waits, it is known by its name and its inode, and nothing has it open. It can thus be
 * executed, removed or unmounted. `workers/small_output_queue.ts` decides when the wait is over.
 */

import { dirname } from "node:path";
import { ignoreErrors } from "../../sys/errno.ts";
import { readLink, readNames } from "../../sys/files/directory.ts";
import type { Identity } from "../../sys/files/identity.ts";
import { close, HELD_PREFIX, tryOpen } from "../../sys/files/open.ts";
import { statFd } from "../../sys/files/stat.ts";
import { leadsTo, OwnFile } from "../../sys/locks/own_file.ts";
import { type PagedFile, toPagedFile } from "../file.ts";
import { dropOnceWritten, startWriteBack } from "../pages/drop_written.ts";
import { alignUp, intersect, MiB, type Span, WINDOW_BYTES } from "../span.ts";

/** Output is small if it has fewer bytes than this. */
export const SMALL_OUTPUT_BYTES: number = MiB;

/** A file that has been renamed is looked for among at most this many batches of its neighbours. */
const MAX_LISTING_BATCHES = 32;

/** Pages that are waiting to be dropped. */
export interface SmallOutput {
  readonly path: string;
  /** A file that is made in its place may get the same inode number. */
  readonly identity: Identity & { readonly birthMs: number };
  readonly spans: Span[];
  /** Set if the size of the file is not known yet. A smaller file is left alone. */
  readonly minSize?: number;
}

/** What this thread has written, and has not handed over yet. */
const outbox: SmallOutput[] = [];

/** Returns the absolute path that an open file or directory has now, if `/proc` shows that. */
export function pathOfDescriptor(fd: number): string | undefined {
  return ignoreErrors(() => readLink(`${HELD_PREFIX}${fd}`));
}

/** On FUSE, opening a file again may fetch it from a server. Its pages are seldom dirty there anyway. */
export function canBeDroppedLater({ storage }: PagedFile): boolean {
  return storage !== "memory" && storage !== "fuse";
}

/** Describes some output of a file that is still open. */
export function smallOutputOf(file: PagedFile, path: string, spans: Span[]): SmallOutput {
  return { path, identity: { ...file.identity!, birthMs: statFd(file.fd, true).birthMs }, spans };
}

/** Leaves some pages to be dropped later. */
export function addSmallOutput(output: SmallOutput): void {
  outbox.push(output);
}

/** Hands over what has been added on this thread. */
export function takeSmallOutput(): SmallOutput[] | undefined {
  return outbox.length > 0 ? outbox.splice(0) : undefined;
}

/** Returns the names in a directory, by the low half of their inode numbers. */
function listByInode(directory: string): Map<number, string> {
  const byInode = new Map<number, string>();
  const fd = tryOpen(`${directory}/.`, 0);
  if (fd < 0) return byInode;
  for (let batch = 0; batch < MAX_LISTING_BATCHES; batch++) {
    const inodes: number[] = [];
    const names = ignoreErrors(() => readNames(fd, inodes));
    if (!names) break;
    names.forEach((name, index) => byInode.set(inodes[index]!, name));
  }
  close(fd);
  return byInode;
}

/** Finds a file again. Programs often write under one name, and then give another in the same directory. */
function currentPathOf(
  { path, identity }: SmallOutput,
  listings: Map<string, Map<number, string>>,
): string | undefined {
  if (leadsTo(path, identity)) return path;
  const directory = dirname(path);
  if (!listings.has(directory)) listings.set(directory, listByInode(directory));
  const renamed = `${directory}/${listings.get(directory)!.get(identity.inodeLow)}`;
  return leadsTo(renamed, identity) ? renamed : undefined;
}

/**
 * Drops some output once it has been written back. It hands over the descriptors that it opened, as only
 * the program's thread can close those without a race against its locks. `left` found none to spare.
 */
export function dropSmallOutput(outputs: SmallOutput[]): { fds: number[]; left: SmallOutput[] } {
  const listings = new Map<string, Map<number, string>>();
  const left: SmallOutput[] = [];
  const opened: { readonly own: OwnFile; readonly output: SmallOutput }[] = [];
  for (const output of outputs) {
    const path = ignoreErrors(() => currentPathOf(output, listings));
    if (path === undefined) continue;
    const own = OwnFile.open(path, output.identity);
    if (own) opened.push({ own, output });
    else if (!OwnFile.hasRoom()) left.push(output);
  }
  const work = opened.flatMap(({ own, output: { spans, minSize = 0 } }) => {
    const file = ignoreErrors(() => toPagedFile(own.fd, statFd(own.fd)));
    if (!file || file.size < minSize) return [];
    return {
      file,
      spans: intersect(spans, { start: 0, end: alignUp(file.size + 1, WINDOW_BYTES) }),
    };
  });
  // This starts any write-back that has not begun, so that the waits below overlap.
  for (const { file, spans } of work) startWriteBack(file, spans);
  for (const { file, spans } of work) ignoreErrors(() => dropOnceWritten(file, spans));
  return { fds: opened.map(({ own }) => own.handOver()), left };
}
