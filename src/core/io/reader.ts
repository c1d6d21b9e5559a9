/** The reading end of a stream or a copy. It never waits long for another process. */
import { Buffer } from "node:buffer";
import { check, isError, SystemFailure } from "../../sys/errno.ts";
import { isReady, read } from "../../sys/io.ts";
import { close, open, seek } from "../../sys/open.ts";
import { hasPages, type Stat, statFd } from "../../sys/stat.ts";
import { describe, type Ref } from "../file.ts";
import { scratch } from "../pages/load.ts";
import { WINDOW } from "../span.ts";
import { createSweeper, finishSweep, sweep, type Sweeper, sweptRead } from "./drop_behind.ts";

/** How long to wait for a pipe that has just been flowing, in milliseconds. */
export const PIPE_WAIT = 5;

/** What to read. With a null `offset`, it starts at the file's position. */
export interface Reading {
  readonly ref: Ref;
  readonly offset: number | null;
  readonly length: number;
}

/** A file being read. */
export interface Reader {
  readonly fd: number;
  readonly isOwn: boolean;
  /** Whether it can be read at any offset, and so ahead of need. */
  readonly isPaged: boolean;
  /** Whether reads give their offset. Otherwise they use, and move, the file's own position. */
  readonly isPlaced: boolean;
  /** Whether the file's own position is to be moved at the end. */
  readonly movesPosition: boolean;
  readonly start: number;
  readonly end: number;
  readonly sweeper?: Sweeper;
  position: number;
  /** Why the last read stopped short, if it did. */
  state: "flowing" | "waiting" | "ended";
}

/** Opens a reader, and says what its file is. A lease on the file gives EAGAIN. */
export function openReader({ ref, offset, length }: Reading): [Reader, Stat] {
  const path = typeof ref === "string" ? ref : undefined;
  const isOwn = path !== undefined;
  const fd = isOwn ? open(path) : ref as number;
  try {
    const stat = statFd(fd);
    const { kind, size } = stat;
    if (kind === "directory") throw new SystemFailure("EISDIR", "read");
    const file = hasPages(kind) ? describe(fd, { kind, size, path }) : undefined;
    const at = offset ?? (!file ? -1 : isOwn && size > 0 ? 0 : seek(fd, 0, "current"));
    const isPlaced = at >= 0;
    const start = Math.max(at, 0);
    const isPaged = isPlaced && file !== undefined;
    const end = start + length;
    const sweeper = isPlaced && file && file.storage !== "memory"
      ? createSweeper(file, stat, { start, end })
      : undefined;
    const movesPosition = isPlaced && offset === null && !isOwn;
    return [
      {
        fd,
        isOwn,
        isPaged,
        isPlaced,
        movesPosition,
        start,
        end,
        sweeper,
        position: start,
        state: "flowing",
      },
      { ...stat, size: file?.size ?? 0 },
    ];
  } catch (error) {
    if (isOwn) close(fd);
    throw error;
  }
}

function readOnce(reader: Reader, into: Uint8Array): number | undefined {
  const { fd, sweeper, position, isPlaced, state } = reader;
  // A read that blocked could not be cancelled. And a FIFO with no writer yet would read as empty.
  if (!isPlaced && !isReady("read", fd, state === "waiting" ? 0 : PIPE_WAIT)) return undefined;
  const size = sweeper
    ? sweptRead(sweeper, into, position)
    : read(fd, into, isPlaced ? position : null);
  return isError(size, "EAGAIN", "EINTR") ? undefined : check(size, "read");
}

/** Reads what can be had without waiting. Bytes from `kept` on may be asked for again. */
export function readInto(reader: Reader, into: Uint8Array, kept?: number): number {
  const wanted = Math.min(into.length, reader.end - reader.position);
  let filled = 0;
  while (filled < wanted) {
    if (reader.sweeper) sweep(reader.sweeper, kept ?? reader.position);
    const size = readOnce(reader, into.subarray(filled, Math.min(wanted, filled + WINDOW)));
    reader.state = size === undefined ? "waiting" : size === 0 ? "ended" : "flowing";
    filled += size ?? 0;
    reader.position += size ?? 0;
    if (!size || !reader.isPaged) break;
  }
  if (reader.position >= reader.end) reader.state = "ended";
  return filled;
}

/** Tidies the cache, and leaves a borrowed file's position at `used`. */
export function closeReader(reader: Reader, used: number): void {
  if (reader.sweeper) finishSweep(reader.sweeper, reader.position);
  if (reader.movesPosition) seek(reader.fd, used, "start");
  if (reader.isOwn) close(reader.fd);
}

/** For a stream that was collected. A borrowed descriptor may be some other file's by now. */
export function forgetReader(reader: Reader): void {
  if (reader.isOwn) closeReader(reader, reader.position);
  else if (reader.sweeper) sweep(reader.sweeper, Number.MAX_SAFE_INTEGER, false);
}

/** The helper makes the chunk that the consumer gets, which spares the event loop its page faults. */
function readChunk(reader: Reader, size: number, kept?: number): ArrayBuffer {
  // A chunk that is likely to be filled is read in place, and so needs no zeros first.
  const isWhole = reader.position + size <= (reader.sweeper?.file.size ?? 0);
  const isOwn = isWhole || size > scratch().length;
  const into = isOwn ? Buffer.allocUnsafeSlow(size) : scratch().subarray(0, size);
  const count = readInto(reader, into, kept);
  return (isOwn && count === size ? into : new Uint8Array(into.subarray(0, count)))
    .buffer as ArrayBuffer;
}

/** A read of `size` bytes: into a given buffer from `at`, or as each of so many new `chunks`. */
export interface Ask {
  readonly size: number;
  readonly at?: number;
  readonly chunks?: number;
  /** Set for a read ahead, which may be thrown away: how many bytes the consumer has had. */
  readonly used?: number;
}

/**
 * One trip of a stream. The first opens the file, and one that meets the end for the consumer closes
 * it and gives no reader back, so that a small file takes only one. A failure closes it too.
 */
export function readChunks(
  from: Reading | Reader,
  { size, at, chunks = 1, used }: Ask,
  into?: ArrayBuffer,
): { buffers: ArrayBuffer[]; count: number; reader?: Reader } {
  const reader = "ref" in from ? openReader(from)[0] : from;
  const first = reader.position;
  const buffers = into ? [into] : [];
  const kept = used === undefined ? undefined : reader.start + used;
  try {
    if (into) readInto(reader, new Uint8Array(into, at, size));
    for (let i = 0; !into && i < chunks && (i === 0 || reader.state === "flowing"); i++) {
      const chunk = readChunk(reader, Math.min(size, reader.end - reader.position), kept);
      if (chunk.byteLength > 0) buffers.push(chunk);
    }
  } catch (error) {
    closeReader(reader, kept ?? first);
    throw error;
  }
  const count = reader.position - first;
  // Where a borrowed file's position belongs depends on what the consumer goes on to take.
  if (reader.state !== "ended" || kept !== undefined || reader.movesPosition) {
    return { buffers, count, reader };
  }
  closeReader(reader, reader.position);
  return { buffers, count };
}
