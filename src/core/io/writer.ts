/** The writing end of a stream or a copy. It never waits long for another process. */
import { basename } from "node:path";
import { check, ignoreErrors, isError, SystemError } from "../../sys/errno.ts";
import { hasPages } from "../../sys/files/file_kind.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import { isReady, RWF, transferWithFlags, write } from "../../sys/files/io.ts";
import { isAppending, seek } from "../../sys/files/open.ts";
import type { Stat } from "../../sys/files/stat.ts";
import { type PagedFile, type PathOrFd, toPagedFile } from "../file.ts";
import { dropStored, startWriteBack } from "../pages/drop_written.ts";
import {
  type Destination,
  type DestinationOptions,
  openDestination,
} from "../replace/destination.ts";
import { WINDOW_BYTES } from "../span.ts";
import { PIPE_WAIT_MS } from "./reader.ts";
import {
  canBeDroppedLater,
  pathOfDescriptor,
  SMALL_OUTPUT_BYTES,
  type SmallOutput,
  smallOutputOf,
} from "./small_output.ts";
import {
  createWriteBehind,
  lastWriteStep,
  nextWriteStep,
  noteHotPages,
  takeWriteStep,
  type WriteBehind,
} from "./write_behind.ts";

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
  /** The offset after the last write. */
  position: number;
  readonly behind: WriteBehind;
  /** Set once it has ended with small output, which is handed over when the file has its last name. */
  smallOutput?: SmallOutput;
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
    flags: (mayBlock ? RWF.nowait : 0) |
      (needsAppendFlag ? RWF.append : 0),
    isWaiting: false,
    bytesWritten: 0,
    position: 0,
    behind: createWriteBehind(0),
  };
}

function prepareWrite({ appends, behind }: Writer, file: PagedFile, size: number): void {
  if (behind.hotNotedEnd >= file.size) return;
  const start = appends ? file.size : seek(file.fd, 0, "current");
  noteHotPages(behind, file, { start, end: start + size });
}

/** Follows a write of `size` bytes, and deals with any window that it has filled. */
function dropBehindWrite(writer: Writer, file: PagedFile, size: number): void {
  // The position is asked for, and not counted, because O_APPEND moves it.
  const position = seek(file.fd, 0, "current");
  if (position < size) return;
  const isFirstWrite = writer.position === 0;
  if (isFirstWrite) {
    writer.behind.droppedEnd = position - size;
    writer.behind.writeBackEnd = position - size;
  }
  writer.position = position;
  if (writer.bytesWritten < SMALL_OUTPUT_BYTES) return;
  const step = nextWriteStep(writer.behind, position);
  if (step) takeWriteStep(file, step);
}

/** Returns the number of bytes written, or the negated errno. */
function writeOnce(writer: Writer, bytes: Uint8Array): number {
  const { fd, mayBlock } = writer;
  if (writer.flags !== 0) {
    const result = transferWithFlags("pwritev2", writer.flags, fd, bytes, -1);
    if (!isError(result, "EOPNOTSUPP", "ENOSYS", "EINVAL", "EPERM")) return result;
    writer.flags = 0;
  }
  return write(fd, mayBlock ? bytes.subarray(0, PIPE_BUF) : bytes, null);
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

/** Writes as much as it can without waiting long, and returns how many bytes that was. */
export function writeSome(writer: Writer, bytes: Uint8Array): number {
  const deadline = writer.mayBlock ? Date.now() + MAX_PIPE_TIME_MS : Infinity;
  let done = 0;
  while (done < bytes.length && Date.now() <= deadline) {
    const part = bytes.subarray(done, done + WINDOW_BYTES);
    if (writer.file) prepareWrite(writer, writer.file, part.length);
    const size = writeIfReady(writer, part);
    writer.isWaiting = size === 0;
    if (writer.isWaiting) break;
    done += size;
    writer.bytesWritten += size;
    if (writer.file) dropBehindWrite(writer, writer.file, size);
  }
  return done;
}

/** Returns the absolute path that the file has, or will have once it is in its place. */
function lastPathOf({ fd, path, directory, temporaryPath }: Writer): string | undefined {
  const parent = temporaryPath === undefined ? undefined : pathOfDescriptor(directory!.fd!);
  if (parent !== undefined) return `${parent}/${basename(path!)}`;
  return pathOfDescriptor(fd) ?? path;
}

/** Deals with what is still cached, once the last byte has been written. */
export function dropRest(writer: Writer, takeStep: typeof takeWriteStep = takeWriteStep): void {
  const { file, position, bytesWritten, behind } = writer;
  if (!file || position <= behind.droppedEnd) return;
  const isSmall = bytesWritten < SMALL_OUTPUT_BYTES;
  const step = lastWriteStep(behind, position, isSmall ? Infinity : file.size);
  if (!isSmall) return takeStep(file, step);
  if (canBeDroppedLater(file)) startWriteBack(file, step.spans);
  else dropStored(file, step.spans);
  const path = canBeDroppedLater(file) ? lastPathOf(writer) : undefined;
  if (path !== undefined) writer.smallOutput = smallOutputOf(file, path, step.spans);
}
