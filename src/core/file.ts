/** Opens the files that have pages in the cache: regular files and block devices. */
import { hasCode, SystemError } from "../sys/errno.ts";
import { type Kind, requirePages } from "../sys/files/file_kind.ts";
import { type Identity, identityOf } from "../sys/files/identity.ts";
import { type Stat, statFd, statPath } from "../sys/files/stat.ts";
import { blockDeviceSize, type Storage, storageAt, storageOf } from "../sys/files/storage.ts";
import { closeFile, openForReading } from "../sys/locks/user_file.ts";

/** A path to open, or a caller's descriptor, which is only borrowed. */
export type PathOrFd = string | number;

/** What `stat` showed of a path that has not been opened yet. */
export interface FileInfo {
  readonly path: string;
  readonly kind: Kind;
  readonly size: number;
  /** Whether the path may be a symbolic link. */
  readonly follow: boolean;
  /** Equal for files on the same file system. */
  readonly mount: number;
}

/** An open regular file or block device. */
export interface PagedFile {
  /** It is -1 once the file is closed, and for a file that is not opened at all. */
  fd: number;
  size: number;
  readonly kind: Kind;
  readonly storage: Storage;
  /** Missing for a file that is not opened. */
  readonly identity?: Identity;
  /** Set if the file was opened here, and so has to be closed here. */
  readonly path?: string;
  /** Set on the program's own thread. What cannot be dropped without waiting for the device then stays. */
  readonly mustNotWait?: boolean;
}

/** Describes an open file. Throws if it is of a kind that has no pages. */
export function toPagedFile(fd: number, stat: Stat, path?: string, storage?: Storage): PagedFile {
  const { kind, size } = stat;
  requirePages(kind);
  const identity = identityOf(stat);
  if (kind === "block device") {
    // The file system that holds a device's node says nothing about the device's pages.
    return { fd, size: blockDeviceSize(fd), kind, storage: "disk", identity, path };
  }
  return { fd, size, kind, storage: storage ?? storageOf(fd), identity, path };
}

/** Returns the size that a file has by now. */
export function currentSize({ fd, kind }: PagedFile): number {
  return kind === "block device" ? blockDeviceSize(fd) : statFd(fd).size;
}

/** Looks at a path without opening it, which could disturb a FIFO or a device. Throws for those. */
export function inspect(path: string): FileInfo {
  const { kind, size, mount, device } = statPath(path);
  requirePages(kind);
  return { path, kind, size, follow: true, mount: mount || device };
}

/** Returns the error for a path that no longer leads to the file that was seen there. */
export function replacedError(): SystemError {
  return new SystemError("ESTALE", "open", "it was replaced meanwhile");
}

/** Opens a path for reading. Without `follow`, a link that has taken its place is an error. */
export function openInspected(path: string, follow: boolean): number {
  try {
    return openForReading(path, follow);
  } catch (error) {
    throw !follow && hasCode(error, "ELOOP") ? replacedError() : error;
  }
}

/** Opens a path that has been inspected. The size is taken again, as the file may have changed. */
export function openPagedFile(
  { path, kind, size, follow }: FileInfo,
  isOnlyMeasured: boolean,
  storage: Storage | undefined = storageAt(path),
): PagedFile {
  // Opening a file on FUSE may empty its cache, which would destroy what is to be measured.
  if (isOnlyMeasured && storage === "fuse" && kind === "file") {
    return { fd: -1, size, kind, storage, identity: undefined, path };
  }
  const fd = openInspected(path, follow);
  try {
    return toPagedFile(fd, statFd(fd), path, storage);
  } catch (error) {
    closeFile(fd);
    throw error;
  }
}

/** Opens a path, or borrows a descriptor. */
export function openOrBorrow(file: PathOrFd, isOnlyMeasured: boolean): PagedFile {
  if (typeof file === "number") return toPagedFile(file, statFd(file));
  return openPagedFile(inspect(file), isOnlyMeasured);
}

/** Closes a file, unless it is borrowed. */
export function closePagedFile(file: PagedFile): void {
  if (file.path !== undefined && file.fd >= 0) closeFile(file.fd);
  file.fd = -1;
}
