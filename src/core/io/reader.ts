/** The reading end of a stream or a copy. It never waits long for another process. */
import { check, isError, SystemError } from "../../sys/errno.ts";
import { hasPages } from "../../sys/files/file_kind.ts";
import { isReady, read, RWF, transferWithFlags } from "../../sys/files/io.ts";
import { seek } from "../../sys/files/open.ts";
import { isOpenAs, type Stat, statFd } from "../../sys/files/stat.ts";
import { closeFile, openForReading, tryOpenFile } from "../../sys/locks/user_file.ts";
import { type PagedFile, type PathOrFd, toPagedFile } from "../file.ts";
import {
  createLookAhead,
  type LookAhead,
  readWithLookAhead,
  releaseLookAhead,
  startReading,
} from "../pages/look_ahead.ts";
import { WINDOW_BYTES } from "../span.ts";
import {
  createDropBehind,
  dropBefore,
  type DropBehind,
  finishDropBehind,
  forgetDropBehind,
  hasColdPages,
  lookAheadLimit,
  prepareRead,
  readPrepared,
  settleDropBehind,
} from "./drop_behind.ts";

/** How long to wait for a pipe that has just been flowing. */
export const PIPE_WAIT_MS = 5;
const NEW_FILE_MODE = 0o666;

/** What to read. */
export interface ReaderOptions {
  readonly file: PathOrFd;
  /** With null, the reader starts at the file's position. */
  readonly offset: number | null;
  readonly length: number;
  /** Set under a rate limit: the most bytes to ask for ahead of the reads. */
  readonly maxLookAhead?: number;
  /** The flags to open a path with, if it is not only read. */
  readonly flags?: number;
}

/** A file that is being read. */
export interface Reader {
  readonly fd: number;
  /** Whether the file was opened here, and not borrowed. */
  readonly isOwn: boolean;
  /** Whether reads give their offset. Otherwise they use, and move, the file's own position. */
  readonly usesOffsets: boolean;
  /** Whether it is a file or block device that is read by offset, and so can be read early. */
  readonly isSeekable: boolean;
  /** Whether the file's own position has to be moved when the reader is closed. */
  readonly movesPosition: boolean;
  readonly start: number;
  /** The size that the file had when it was opened. */
  readonly firstSize: number;
  end: number;
  /** Missing where there are no pages to drop. */
  dropBehind?: DropBehind;
  readonly lookAhead: LookAhead;
  position: number;
  /** Set if a read gives up rather than wait for the device. */
  readonly readsOnlyCache?: true;
  /** What the last step met: data, a pipe that was empty, pages that are on their way, or the end. */
  state: "flowing" | "waiting" | "requested" | "ended";
}

/** Returns the offset to start at, or a negative number if the file cannot be read by offset. */
function startOffset(offset: number | null, file: PagedFile | undefined): number {
  if (offset !== null) return offset;
  if (!file) return -1;
  // A file in /proc has a size of 0, and may refuse to seek.
  if (file.path !== undefined && file.size > 0) return 0;
  return seek(file.fd, 0, "current");
}

function createReader(fd: number, file: PagedFile | undefined, options: ReaderOptions): Reader {
  const isOwn = typeof options.file === "string";
  const offset = startOffset(options.offset, file);
  const usesOffsets = offset >= 0;
  const start = Math.max(offset, 0);
  const end = start + options.length;
  const isSeekable = usesOffsets && file !== undefined;
  const hasPagesToDrop = isSeekable && file.storage !== "memory";
  return {
    fd,
    isOwn,
    usesOffsets,
    isSeekable,
    movesPosition: usesOffsets && options.offset === null && !isOwn,
    start,
    firstSize: file?.size ?? 0,
    end,
    dropBehind: hasPagesToDrop ? createDropBehind(file, { start, end }) : undefined,
    lookAhead: createLookAhead(options.maxLookAhead),
    position: start,
    state: "flowing",
  };
}

/** Returns a reader of pages that are cached. It brings none in, and so has none to drop. */
export function createCachedReader(
  fd: number,
  { size }: Stat,
  start: number,
  length: number,
): Reader {
  const reader = createReader(fd, undefined, { file: "", offset: start, length });
  return { ...reader, isSeekable: true, firstSize: size, readsOnlyCache: true };
}

function openPath(path: string, flags: number | undefined): number {
  return flags ? check(tryOpenFile(path, flags, NEW_FILE_MODE), "open") : openForReading(path);
}

/** Opens a reader, and describes its file. Another process's lease on the file gives EAGAIN. */
export function openReader(options: ReaderOptions): { reader: Reader; stat: Stat } {
  const path = typeof options.file === "string" ? options.file : undefined;
  const fd = path === undefined ? options.file as number : openPath(path, options.flags);
  try {
    const stat = statFd(fd);
    if (stat.kind === "directory") throw new SystemError("EISDIR", "read");
    const file = hasPages(stat.kind) ? toPagedFile(fd, stat, path) : undefined;
    return { reader: createReader(fd, file, options), stat: { ...stat, size: file?.size ?? 0 } };
  } catch (error) {
    if (path !== undefined) closeFile(fd);
    throw error;
  }
}

/**
 * A short read of a growing file has met its end, as that was just then. The reader stops there,
 * because waiting for an empty read could mean following a busy log for ever.
 */
function stopIfCaughtUp(reader: Reader, file: PagedFile, position: number): void {
  if (file.size > reader.firstSize && position >= file.size) reader.end = position;
}

function readPages(reader: Reader, dropBehind: DropBehind, into: Uint8Array): number {
  const wanted = { start: reader.position, end: reader.position + into.length };
  prepareRead(dropBehind, wanted);
  const limit = Math.min(reader.end, lookAheadLimit(dropBehind));
  return readWithLookAhead(reader.lookAhead, dropBehind.file, wanted, limit, ({ start, end }) => {
    const size = readPrepared(dropBehind, into.subarray(0, end - start), start);
    if (size > 0 && size < end - start) stopIfCaughtUp(reader, dropBehind.file, start + size);
    return size;
  });
}

/** Asks for all that a reader has left, if that is little and some of it is cold. It does not wait. */
export function requestRest(reader: Reader, maxBytes: number): boolean {
  const { dropBehind, position } = reader;
  if (!dropBehind) return false;
  const rest = { start: position, end: Math.min(reader.end, dropBehind.file.size) };
  if (rest.end <= rest.start || rest.end - rest.start > maxBytes) return false;
  prepareRead(dropBehind, rest);
  if (!hasColdPages(dropBehind)) return false;
  startReading(dropBehind.file, rest);
  reader.lookAhead.askedEnd = rest.end;
  return true;
}

function readPlainly(
  { fd, position, usesOffsets, readsOnlyCache }: Reader,
  into: Uint8Array,
): number {
  if (readsOnlyCache) return transferWithFlags("preadv2", RWF.nowait, fd, into, position);
  return read(fd, into, usesOffsets ? position : null);
}

/** Returns the number of bytes read, or undefined if none can be had without waiting. */
function readOnce(reader: Reader, into: Uint8Array): number | undefined {
  const { fd, dropBehind, usesOffsets, state } = reader;
  // A read that blocked could not be cancelled. And a FIFO with no writer yet would read as empty.
  const timeoutMs = state === "waiting" ? 0 : PIPE_WAIT_MS;
  if (!usesOffsets && !isReady("read", fd, timeoutMs)) return undefined;
  const size = dropBehind ? readPages(reader, dropBehind, into) : readPlainly(reader, into);
  return isError(size, "EAGAIN", "EINTR") ? undefined : check(size, "read");
}

/**
 * Reads what can be had without waiting, and returns how many bytes that was. Pages are dropped up
 * to the reader's position, or only up to `keepFrom` if later bytes may have to be read again.
 */
export function readInto(reader: Reader, into: Uint8Array, keepFrom?: number): number {
  const wanted = Math.min(into.length, reader.end - reader.position);
  let filled = 0;
  while (filled < wanted) {
    if (reader.dropBehind) dropBefore(reader.dropBehind, keepFrom ?? reader.position);
    const size = readOnce(reader, into.subarray(filled, Math.min(wanted, filled + WINDOW_BYTES)));
    if (!size) {
      reader.state = size === 0 ? "ended" : "waiting";
      break;
    }
    reader.state = "flowing";
    reader.position += size;
    filled += size;
    if (!reader.isSeekable || reader.position >= reader.end) break;
  }
  if (reader.position >= reader.end) reader.state = "ended";
  return filled;
}

/** Takes a reader back to an earlier offset, so that it reads those bytes again. */
export function rewindReader(reader: Reader, position: number): void {
  const { dropBehind, lookAhead } = reader;
  if (dropBehind) {
    finishDropBehind(dropBehind, reader.position, lookAhead.askedEnd);
    reader.dropBehind = createDropBehind(dropBehind.file, { start: position, end: reader.end });
  }
  reader.position = position;
  reader.state = "flowing";
}

/** The owner of a bare number may have closed it, and the number may be another file's by now. */
export function hasLostFile({ fd, isOwn, dropBehind }: Reader): boolean {
  return !isOwn && dropBehind !== undefined && !isOpenAs(fd, dropBehind.file.identity!);
}

/** Lets a reader rest, for a consumer that has paused at `position`. */
export function restReader(reader: Reader, position: number): { reader: Reader } {
  const { dropBehind, lookAhead } = reader;
  releaseLookAhead(lookAhead);
  if (dropBehind && !hasLostFile(reader)) {
    settleDropBehind(dropBehind, reader.position, lookAhead.askedEnd);
  }
  reader.position = position;
  reader.state = "flowing";
  return { reader };
}

/** Drops what the reader brought in and closes it. A borrowed file's position is set to `position`. */
export function closeReader(reader: Reader, position: number): void {
  if (hasLostFile(reader)) return forgetReader(reader);
  const { dropBehind, lookAhead } = reader;
  if (dropBehind) finishDropBehind(dropBehind, reader.position, lookAhead.askedEnd);
  releaseLookAhead(lookAhead);
  if (reader.movesPosition) seek(reader.fd, position, "start");
  if (reader.isOwn) closeFile(reader.fd);
}

/** Ends the reader of a stream that was collected. A borrowed descriptor may be closed by now. */
export function forgetReader(reader: Reader): void {
  if (reader.isOwn) {
    closeReader(reader, reader.position);
    return;
  }
  releaseLookAhead(reader.lookAhead);
  if (reader.dropBehind) forgetDropBehind(reader.dropBehind);
}
