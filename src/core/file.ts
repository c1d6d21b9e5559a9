/** Opening the files that have pages. */
import { close, open } from "../sys/open.ts";
import { unmap } from "../sys/pages.ts";
import {
  deviceSize,
  type Kind,
  requirePages,
  statFd,
  statPath,
  type Storage,
  storageAt,
  storageOf,
} from "../sys/stat.ts";

/** A path to open, or a descriptor to borrow. */
export type Ref = string | number;

/** What is known of a path that has not been opened yet. */
export interface Sighting {
  readonly path: string;
  readonly kind: Kind;
  readonly size: number;
  /** Whether it may be a symbolic link. */
  readonly follow: boolean;
  /** Equal for files on the same file system. */
  readonly mount: number;
}

/** Memory that maps a file. */
export interface Mapping {
  readonly address: number;
  readonly length: number;
}

/** An open regular file or block device. */
export interface PagedFile {
  /** -1 for a file that opening would disturb. */
  fd: number;
  size: number;
  readonly kind: Kind;
  readonly storage: Storage;
  /** Set while a lock is being taken. */
  mapping?: Mapping;
  /** Set if it was opened here, and so is to be closed. */
  readonly path?: string;
}

/** Completes what is known of an open file. Throws if it is of a kind that has no pages. */
export function describe(
  fd: number,
  { kind, size, path }: Pick<PagedFile, "kind" | "size" | "path">,
  storage?: Storage,
): PagedFile {
  requirePages(kind);
  // The file system that holds a device's node says nothing about its pages.
  if (kind === "block device") return { fd, size: deviceSize(fd), kind, storage: "disk", path };
  return { fd, size, kind, storage: storage ?? storageOf(fd), path };
}

/** The size that a file has by now. */
export function sizeNow({ fd, kind }: PagedFile): number {
  return kind === "block device" ? deviceSize(fd) : statFd(fd).size;
}

/** Looks at a path first, as merely opening a FIFO or a device can disturb it. */
export function sight(path: string): Sighting {
  const { kind, size, mount, device } = statPath(path, true);
  requirePages(kind);
  return { path, kind, size, follow: true, mount: mount || device };
}

/** Opening a file on FUSE may empty its cache, so one that is only to be measured stays shut. */
export function openPaged(
  file: Sighting,
  onlyMeasures: boolean,
  storage: Storage | undefined = storageAt(file.path),
): PagedFile {
  if (onlyMeasures && storage === "fuse" && file.kind === "file") {
    return describe(-1, file, storage);
  }
  const fd = open(file.path, file.follow);
  try {
    return describe(fd, file, storage);
  } catch (error) {
    close(fd);
    throw error;
  }
}

/** Opens a path, or borrows a descriptor. */
export function acquire(ref: Ref, onlyMeasures: boolean): PagedFile {
  return typeof ref === "number" ? describe(ref, statFd(ref)) : openPaged(sight(ref), onlyMeasures);
}

/** Closes a file, unless it is borrowed. */
export function release(file: PagedFile): void {
  if (file.mapping) unmap(file.mapping.address, file.mapping.length);
  file.mapping = undefined;
  if (file.path !== undefined && file.fd >= 0) close(file.fd);
  file.fd = -1;
}
