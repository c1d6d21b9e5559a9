/**
 * The writing end of a stream or a copy. It never waits long for another process.
 *
 * Dirty pages cannot be dropped. So when a window is full, the writer starts its write-back, and
 * then waits for the window before it and drops that. The disk thus stays busy while the next
 * window fills.
 */
import { pageSize } from "../../sys/cache/pages.ts";
import { check, ignoreErrors, isError, SystemError } from "../../sys/errno.ts";
import { hasPages } from "../../sys/files/file_kind.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import { isReady, RWF, syncFileRange, transferWithFlags, write } from "../../sys/files/io.ts";
import { isAppending, seek } from "../../sys/files/open.ts";
import type { Stat } from "../../sys/files/stat.ts";
import { type PagedFile, type PathOrFd, toPagedFile } from "../file.ts";
import { writeBack } from "../pages/drop.ts";
import { cachedSpans } from "../pages/measure.ts";
import {
  type Destination,
  type DestinationOptions,
  openDestination,
} from "../replace/destination.ts";
import {
  alignDown,
  alignOutward,
  alignUp,
  intersect,
  MiB,
  type Span,
  subtract,
  WINDOW_BYTES,
} from "../span.ts";
import { dropOnceLoaded } from "./in_flight.ts";
import { PIPE_WAIT_MS } from "./reader.ts";

/** Waiting for the disk would be most of the cost of smaller output, so that is left to the kernel. */
const SMALL_OUTPUT_BYTES = MiB;
/** A pipe or a socket that is ready takes this much without blocking. */
const PIPE_BUF = 4096;
/** One call spends at most this long on a pipe that takes the bytes slowly. */
const MAX_PIPE_TIME_MS = 20;

/** A file that is being written. */
export interface Writer extends Destination {
  /** Set if it has pages. */
  readonly file?: PagedFile;
  /** Set for a pipe, a socket or a terminal, which another process can hold up. */
  readonly mayBlock: boolean;
  /** Set if each write goes to the end of the file, where others may be writing too. */
  readonly appends: boolean;
  /** The `RWF` flags that are of use here, less those that the file has refused. */
  flags: number;
  /** Whether the last write found the pipe full. */
  isWaiting: boolean;
  bytesWritten: number;
  /** Set if writes give their offset: that of the next one. */
  offset?: number;
  /** The pages of the old contents that were cached before they were written over. They stay. */
  hot: Span[];
  /** Such pages have been looked for up to this offset. */
  hotNotedEnd: number;
  /** The offset after the last write. */
  position: number;
  /** Write-back has been started up to this offset. */
  writeBackEnd: number;
  /** Pages have been dropped up to this offset. */
  droppedEnd: number;
}

/** Opens a writer. `source` is the file that it must not be. */
export function openWriter(to: PathOrFd, options: DestinationOptions, source?: Stat): Writer {
  const destination = openDestination(LIBC_FILE_SYSTEM, to, options, source);
  const { fd, stat } = destination;
  const file = hasPages(stat.kind) ? ignoreErrors(() => toPagedFile(fd, stat)) : undefined;
  if (file && options.method === "append") seek(fd, 0, "end");
  const mayBlock = !file && seek(fd, 0, "current") < 0;
  const hasAppendMode = file !== undefined && isAppending(fd);
  const needsAppendFlag = stat.kind === "file" && options.method === "append" && !hasAppendMode;
  return {
    ...destination,
    file,
    mayBlock,
    appends: hasAppendMode || needsAppendFlag,
    flags: (mayBlock ? RWF.nowait : 0) | (file ? RWF.dontcache : 0) |
      (needsAppendFlag ? RWF.append : 0),
    isWaiting: false,
    bytesWritten: 0,
    offset: hasAppendMode ? undefined : options.start,
    hot: [],
    hotNotedEnd: 0,
    position: 0,
    writeBackEnd: 0,
    droppedEnd: 0,
  };
}

function writeBackAndDrop(writer: Writer, file: PagedFile, end: number): void {
  if (end <= writer.droppedEnd) return;
  const span = alignOutward({ start: writer.droppedEnd, end }, pageSize());
  writeBack(file, span);
  // A page that the kernel is moving just then stays, and so needs a second try.
  ignoreErrors(() => dropOnceLoaded(file, subtract(span, writer.hot)));
  writer.hot = intersect(writer.hot, { start: end, end: Infinity });
  writer.droppedEnd = end;
}

/** Before a write of `size` bytes, notes which of the pages that it may write over are cached. */
function noteHotPages(writer: Writer, file: PagedFile, size: number): void {
  if (writer.hotNotedEnd >= file.size) return;
  const position = writer.appends ? file.size : writer.offset ?? seek(file.fd, 0, "current");
  const start = Math.max(alignDown(position, pageSize()), writer.hotNotedEnd);
  const end = Math.min(alignUp(position + size, WINDOW_BYTES), file.size);
  if (end <= writer.hotNotedEnd) return;
  writer.hot.push(...ignoreErrors(() => cachedSpans(file, { start, end })) ?? []);
  writer.hotNotedEnd = end;
}

/** Follows a write of `size` bytes, and deals with any window that it has filled. */
function dropBehindWrite(writer: Writer, file: PagedFile, size: number): void {
  // The position is asked for, and not counted, because O_APPEND moves it.
  const position = writer.offset ?? seek(file.fd, 0, "current");
  if (position < size) return;
  const isFirstWrite = writer.position === 0;
  if (isFirstWrite) {
    writer.droppedEnd = position - size;
    writer.writeBackEnd = position - size;
  }
  writer.position = position;

  const previousEnd = writer.writeBackEnd;
  const fullEnd = alignDown(position, WINDOW_BYTES);
  if (fullEnd <= previousEnd || writer.bytesWritten < SMALL_OUTPUT_BYTES) return;
  syncFileRange(file.fd, previousEnd, fullEnd - previousEnd, "start");
  writer.writeBackEnd = fullEnd;
  writeBackAndDrop(writer, file, previousEnd);
}

/** Returns the number of bytes written, or the negated errno. */
function writeOnce(writer: Writer, bytes: Uint8Array): number {
  const { fd, mayBlock, bytesWritten, offset } = writer;
  if (bytesWritten + bytes.length >= SMALL_OUTPUT_BYTES) writer.flags &= ~RWF.dontcache;
  while (writer.flags !== 0) {
    const result = transferWithFlags("pwritev2", writer.flags, fd, bytes, offset ?? -1);
    if (!isError(result, "EOPNOTSUPP", "ENOSYS", "EINVAL", "EPERM")) return result;
    // This flag is the newest, and so the likeliest to have been refused.
    writer.flags = writer.flags & RWF.dontcache ? writer.flags & ~RWF.dontcache : 0;
  }
  return write(fd, mayBlock ? bytes.subarray(0, PIPE_BUF) : bytes, offset ?? null);
}

/** Returns the number of bytes written, which is 0 if the pipe is full. */
function writeIfReady(writer: Writer, bytes: Uint8Array): number {
  const timeoutMs = writer.isWaiting ? 0 : PIPE_WAIT_MS;
  if (writer.mayBlock && !isReady("write", writer.fd, timeoutMs)) return 0;
  const size = writeOnce(writer, bytes);
  if (isError(size, "EAGAIN", "EINTR")) return 0;
  if (size === 0) throw new SystemError("ENOSPC", "write");
  return check(size, "write");
}

/** Counts bytes that have just been written, and deals with any window that they have filled. */
function countWritten(writer: Writer, size: number): void {
  writer.bytesWritten += size;
  if (writer.offset !== undefined) writer.offset += size;
  if (writer.file) dropBehindWrite(writer, writer.file, size);
}

/** Writes as much as it can without waiting long, and returns how many bytes that was. */
export function writeSome(writer: Writer, bytes: Uint8Array): number {
  const deadline = writer.mayBlock ? Date.now() + MAX_PIPE_TIME_MS : Infinity;
  let done = 0;
  while (done < bytes.length && Date.now() <= deadline) {
    const part = bytes.subarray(done, done + WINDOW_BYTES);
    if (writer.file) noteHotPages(writer, writer.file, part.length);
    const size = writeIfReady(writer, part);
    writer.isWaiting = size === 0;
    if (writer.isWaiting) break;
    done += size;
    countWritten(writer, size);
  }
  return done;
}

/** Writes back and drops what is still cached, once the last byte has been written. */
export function dropRest(writer: Writer): void {
  const { file, position, bytesWritten } = writer;
  if (!file || bytesWritten < SMALL_OUTPUT_BYTES) return;
  // A write that fell short can leave a folio that reaches past the end of the file.
  const end = position < file.size ? position : alignUp(position, WINDOW_BYTES);
  writeBackAndDrop(writer, file, end);
}
