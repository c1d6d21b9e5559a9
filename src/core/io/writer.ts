/** The writing end of a stream or a copy. It keeps one window being written while the next fills. */
import { dirname } from "node:path";
import { attempt, check, isError, SystemFailure } from "../../sys/errno.ts";
import { LIBC_FILES } from "../../sys/file_system.ts";
import { isReady, sync, syncRange, withFlag, write } from "../../sys/io.ts";
import { close, open, seek } from "../../sys/open.ts";
import { pageSize } from "../../sys/pages.ts";
import { hasPages, type Stat } from "../../sys/stat.ts";
import { type Destination, discard, openDestination, type Plan, publish } from "./destination.ts";
import { drop, writeBack } from "../pages/drop.ts";
import { describe, type PagedFile, type Ref } from "../file.ts";
import { dress, type Original } from "./permissions.ts";
import { PIPE_WAIT } from "./reader.ts";
import { alignDown, alignUp, MiB, outward, WINDOW } from "../span.ts";

/** Waiting for the disk would be most of the cost of smaller output, so the kernel is left to it. */
const SMALL_OUTPUT = MiB;
/** A pipe or a socket that is ready takes this much without blocking. */
const PIPE_BUF = 4096;

/** A file being written. */
export interface Writer extends Destination {
  readonly plan: Plan;
  readonly file?: PagedFile;
  /** Set for a pipe, a socket or a terminal, which another process can hold up. */
  readonly mayBlock: boolean;
  /** False once the file has refused `RWF_DONTCACHE`, or the pipe `RWF_NOWAIT`. */
  takesFlag: boolean;
  /** Whether the last write found it full. */
  isWaiting: boolean;
  isOpen: boolean;
  written: number;
  /** Offsets: all has been dropped up to the first, is being written back up to the second. */
  dropped: number;
  started: number;
  position: number;
}

/** Opens a writer. `source` is the file that it must not be. */
export function openWriter(to: Ref, plan: Plan, source?: Stat): Writer {
  const destination = openDestination(LIBC_FILES, to, plan, source);
  const { fd, stat } = destination;
  const file = hasPages(stat.kind) ? attempt(() => describe(fd, stat)) : undefined;
  if (file && plan.how === "append") seek(fd, 0, "end");
  const mayBlock = !file && seek(fd, 0, "current") < 0;
  const progress = { written: 0, dropped: 0, started: 0, position: 0 };
  return {
    ...destination,
    plan,
    file,
    mayBlock,
    takesFlag: true,
    isWaiting: false,
    isOpen: true,
    ...progress,
  };
}

function release(writer: Writer, file: PagedFile, end: number): void {
  if (end <= writer.dropped) return;
  const span = outward({ start: writer.dropped, end }, pageSize());
  writeBack(file, span);
  drop(file, span);
  writer.dropped = end;
}

/** Starts on the newest window before waiting for the one before, so that the disk stays busy. */
function advance(writer: Writer, file: PagedFile, count: number): void {
  // The position is asked for, not counted, as O_APPEND moves it.
  const position = seek(file.fd, 0, "current");
  if (position < count) return;
  if (writer.position === 0) writer.dropped = writer.started = position - count;
  writer.position = position;
  const previous = writer.started;
  const edge = alignDown(position, WINDOW);
  if (edge <= previous || writer.written < SMALL_OUTPUT) return;
  syncRange(file.fd, previous, edge - previous, "start");
  writer.started = edge;
  release(writer, file, previous);
}

function writeOnce(writer: Writer, bytes: Uint8Array): number {
  const { fd, file, mayBlock, written } = writer;
  if (writer.takesFlag && (mayBlock || (file && written + bytes.length < SMALL_OUTPUT))) {
    const result = withFlag("pwritev2", mayBlock ? "nowait" : "dontcache", fd, bytes, -1);
    if (!isError(result, "EOPNOTSUPP", "ENOSYS", "EINVAL", "EPERM")) return result;
    writer.takesFlag = false;
  }
  return write(fd, mayBlock ? bytes.subarray(0, PIPE_BUF) : bytes);
}

/** Writes as much as can be without waiting long, and gives how much that was. */
export function writeFrom(writer: Writer, bytes: Uint8Array): number {
  const { fd, file, mayBlock } = writer;
  let done = 0;
  for (const deadline = Date.now() + 4 * PIPE_WAIT; done < bytes.length;) {
    if (mayBlock && Date.now() > deadline) break;
    const isFull = mayBlock && !isReady("write", fd, writer.isWaiting ? 0 : PIPE_WAIT);
    const count = isFull ? undefined : writeOnce(writer, bytes.subarray(done));
    writer.isWaiting = count === undefined || isError(count, "EAGAIN", "EINTR");
    if (writer.isWaiting) break;
    if (check(count!, "write") === 0) throw new SystemFailure("ENOSPC", "write");
    done += count!;
    writer.written += count!;
    if (file) advance(writer, file, count!);
  }
  return done;
}

function tidy(writer: Writer): void {
  const { file, position, written } = writer;
  if (!file || written < SMALL_OUTPUT) return;
  // A write that fell short can leave a folio that reaches past the end of the file.
  release(writer, file, position < file.size ? position : alignUp(position, WINDOW));
}

/** Tidies the cache, syncs if asked, and closes the file. A temporary one keeps its name for now. */
export function sealWriter(writer: Writer, original?: Original): void {
  const { fd, stat: { kind }, plan, path } = writer;
  tidy(writer);
  dress(LIBC_FILES, writer, original);
  if (plan.sync && (hasPages(kind) || kind === "special file")) check(sync("fsync", fd), "fsync");
  writer.isOpen = false;
  if (path !== undefined) check(close(fd), "close");
}

/** Gives a sealed file its name, and if asked makes that durable. */
export function publishWriter(writer: Writer): void {
  const { plan, path, stat } = writer;
  publish(LIBC_FILES, writer, plan.keepsOld);
  if (!plan.sync || path === undefined || stat.kind !== "file") return;
  const folder = open(dirname(path));
  const result = sync("fsync", folder);
  close(folder);
  check(result, "fsync");
}

/** Gives up. What was written in place stays, uncached, and a temporary file goes. */
export function abandonWriter(writer: Writer): void {
  discard(LIBC_FILES, writer);
  if (!writer.isOpen) return;
  if (writer.temporary === undefined) attempt(() => tidy(writer));
  writer.isOpen = false;
  if (writer.path !== undefined) close(writer.fd);
}

function orAbandon<T>(writer: Writer, work: () => T): T {
  try {
    return work();
  } catch (error) {
    abandonWriter(writer);
    throw error;
  }
}

/** One write of a stream. A failure closes the file. */
export function writeBlock(
  writer: Writer,
  block: ArrayBuffer,
  start: number,
  end: number,
): { buffers: ArrayBuffer[]; count: number; writer: Writer } {
  const bytes = new Uint8Array(block, start, end - start);
  return { buffers: [block], count: orAbandon(writer, () => writeFrom(writer, bytes)), writer };
}

/** Seals a stream's file. A failure closes it. */
export function closeWriter(writer: Writer): Writer {
  orAbandon(writer, () => sealWriter(writer));
  return writer;
}
