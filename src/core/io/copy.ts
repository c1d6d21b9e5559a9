/**
 * A copy. It is done in slices, between which the caller can report progress or give up. A small
 * file takes a single slice, from opening it to renaming the copy.
 */
import { check, hasCode, isError, SystemError } from "../../sys/errno.ts";
import { cloneExtents, truncate } from "../../sys/files/io.ts";
import { isAppending, seek } from "../../sys/files/open.ts";
import { type FileTimes, statFd, timesOfFd } from "../../sys/files/stat.ts";
import type { PathOrFd } from "../file.ts";
import { type DestinationOptions, requireDifferentFiles } from "../replace/destination.ts";
import type { CopySource } from "../replace/permissions.ts";
import { scratchBuffer } from "../scratch.ts";
import { KiB, WINDOW_BYTES } from "../span.ts";
import { abandonWriter, closeWriter, commitWriter } from "./finish_writer.ts";
import { findNextData } from "./holes.ts";
import { closeReader, openReader, type Reader, readInto, rewindReader } from "./reader.ts";
import { dropRest, openWriter, type Writer, writeSome } from "./writer.ts";

/** A smaller file is not searched for holes. */
const MIN_SPARSE_BYTES = 64 * KiB;
/** A slice ends after this long, however slowly the bytes come. */
const SLICE_TIME_MS = 20;

/** What to copy. */
export interface CopyRequest {
  readonly from: PathOrFd;
  readonly to: PathOrFd;
  readonly destination: DestinationOptions;
  readonly preserve?: boolean;
  /** Set under a rate limit: the most bytes in a slice. */
  readonly sliceBytes?: number;
  /** Whether to end a slice before the destination is replaced, so that the caller can give up. */
  readonly mayBeCancelled?: boolean;
  /** Whether to leave the writer open, for the next of several sources. */
  readonly keepsWriter?: boolean;
}

/** A copy that is under way. */
export interface CopyJob {
  /** Missing once the copy is done, like the source and the reader. */
  readonly request?: CopyRequest;
  stage: "opening" | "copying" | "copied" | "synced" | "done";
  source?: CopySource;
  reader?: Reader;
  writer?: Writer;
  /** Where the source's next hole starts, as far as is known. */
  dataEnd?: number;
  /** Where the hole began that has just been skipped, until the destination has accepted that. */
  skippedFrom?: { readonly source: number; readonly destination: number };
  /** Bytes that were read, and that a pipe has not taken yet. */
  pending?: ArrayBuffer;
  /** Set if the slice ended because another process held it up. */
  isWaiting?: boolean;
  /** The bytes that have been dealt with, holes included. */
  done: number;
  /** The bytes that the source had at the start. */
  total: number;
  /** The bytes that were really read and written. */
  bytesMoved: number;
}

type OpenCopy = CopyJob & Required<Pick<CopyJob, "request" | "source" | "reader" | "writer">>;

/** Throws an error again, marked as a failure of the source. */
export function throwAsSourceError(error: unknown): never {
  if (error instanceof SystemError) error.isAtSource = true;
  throw error;
}

/** Runs a step, and marks its failure as the source's. */
function atSource<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    throwAsSourceError(error);
  }
}

function openSource(job: CopyJob, { from, preserve, sliceBytes }: CopyRequest): void {
  const options = { file: from, offset: null, length: Infinity, maxLookAhead: sliceBytes };
  const { reader, stat } = openReader(options);
  job.reader = reader;
  job.source = { fd: reader.fd, stat, times: timesOfFd(reader.fd), preserve };
  job.total = Math.max(0, stat.size - reader.start);
}

/** Shares the source's extents where the file system can. Reading goes on from their end. */
function tryClone(job: OpenCopy): void {
  const { reader, writer, source: { stat } } = job;
  const isWholeFile = stat.kind === "file" && reader.start === 0 && stat.size > 0;
  if (writer.temporaryPath === undefined || !isWholeFile) return;
  const result = cloneExtents(reader.fd, writer.fd);
  if (result === 0) {
    reader.position = check(seek(writer.fd, 0, "end"), "lseek");
    job.done = reader.position;
  } else if (!isError(result, "EOPNOTSUPP", "EXDEV", "ENOTTY") && statFd(writer.fd).size > 0) {
    // It failed half-way, and what it left could outlast a source that shrinks.
    check(truncate(writer.fd, 0), "ftruncate");
  }
}

/** Skipping leaves zeros only at the end of a file, and only if nobody else appends to that. */
function canKeepHoles({ reader, writer, source }: OpenCopy): boolean {
  return reader.isSeekable && source.stat.size > MIN_SPARSE_BYTES && writer.stat.kind === "file" &&
    seek(writer.fd, 0, "current") >= writer.stat.size && !isAppending(writer.fd);
}

/** It may be called again after EAGAIN, with the source open already. */
function openFiles(job: CopyJob, request: CopyRequest): void {
  if (!job.reader) atSource(() => openSource(job, request));
  const { stat } = job.source!;
  requireDifferentFiles(stat, job.writer?.stat);
  job.writer ??= openWriter(request.to, request.destination, stat);
  job.stage = "copying";
  tryClone(job as OpenCopy);
  job.dataEnd = canKeepHoles(job as OpenCopy) ? job.reader!.position : Infinity;
}

/** Passes over a hole, if one comes next, and notes where the one after it starts. */
function skipHole(job: OpenCopy): void {
  const { reader, writer } = job;
  const data = findNextData(reader.fd, reader.position);
  const holeBytes = data.start - reader.position;
  job.dataEnd = data.end;
  if (holeBytes === 0) return;
  const oldSize = check(seek(writer.fd, 0, "current"), "lseek");
  const newSize = oldSize + holeBytes;
  // Some mounts refuse this, and some accept it and do nothing.
  if (truncate(writer.fd, newSize) !== 0 || statFd(writer.fd).size !== newSize) {
    job.dataEnd = Infinity;
    return;
  }
  check(seek(writer.fd, newSize, "start"), "lseek");
  job.skippedFrom = { source: reader.position, destination: oldSize };
  reader.position = data.start;
  job.done += holeBytes;
}

/**
 * Writes what it can, and returns how much. A mount that takes writes only in order may show that
 * only now. The copy then goes back, and writes this hole and all later ones as zeros.
 */
function writeOrGoBack(job: OpenCopy, bytes: Uint8Array): number | "went back" {
  const { reader, writer, skippedFrom } = job;
  job.skippedFrom = undefined;
  const writtenBefore = writer.bytesWritten;
  try {
    return writeSome(writer, bytes);
  } catch (error) {
    const isRefusal = writer.bytesWritten === writtenBefore && !hasCode(error, "ENOSPC", "EDQUOT");
    if (!skippedFrom || !isRefusal) throw error;
    check(seek(writer.fd, skippedFrom.destination, "start"), "lseek");
    job.done = skippedFrom.source - reader.start;
    job.dataEnd = Infinity;
    rewindReader(reader, skippedFrom.source);
    return "went back";
  }
}

/** Returns the next bytes to write, in `buffer`. */
function nextBytes(job: OpenCopy, buffer: Uint8Array): Uint8Array {
  const { reader, pending } = job;
  if (pending) {
    buffer.set(new Uint8Array(pending));
    return buffer.subarray(0, pending.byteLength);
  }
  if (reader.position >= job.dataEnd!) skipHole(job);
  // Whole, aligned writes let the kernel use large folios.
  const untilAligned = buffer.length - reader.position % buffer.length;
  const into = buffer.subarray(0, Math.min(untilAligned, job.dataEnd! - reader.position));
  return into.subarray(0, atSource(() => readInto(reader, into)));
}

/** Copies one slice of the bytes. Returns true once that was the last. */
function copySlice(job: OpenCopy): boolean {
  const { reader, writer, request: { sliceBytes = WINDOW_BYTES } } = job;
  const limit = job.bytesMoved + sliceBytes;
  const deadline = Date.now() + SLICE_TIME_MS;
  const buffer = scratchBuffer().subarray(0, sliceBytes);
  while (job.pending || reader.state !== "ended") {
    if (job.bytesMoved >= limit || Date.now() > deadline) return false;
    const bytes = nextBytes(job, buffer);
    const written = writeOrGoBack(job, bytes);
    if (written === "went back") continue;
    job.done += written;
    job.bytesMoved += written;
    job.pending = written < bytes.length ? bytes.slice(written).buffer : undefined;
    job.isWaiting = job.pending ? writer.isWaiting : reader.state === "waiting";
    if (job.isWaiting) return false;
  }
  return true;
}

/** Throws if a source ended at `position` because it shrank. `statNow` is called only if need be. */
export function requireNotShrunk(
  { stat, times }: CopySource,
  position: number,
  statNow: () => FileTimes & { size: number },
): void {
  if (stat.kind !== "file" || position >= stat.size) return;
  const { size, modified, modifiedNs } = statNow();
  // A file in /sys always ends short of its size, but then nothing about it has changed.
  if (size === stat.size && modified === times.modified && modifiedNs === times.modifiedNs) return;
  const reason = `it shrank from ${stat.size} bytes to ${position} while it was being copied`;
  throwAsSourceError(new SystemError("EIO", "read", reason));
}

function closeSource(job: CopyJob): void {
  if (job.reader) closeReader(job.reader, job.reader.start + job.done);
  job.reader = undefined;
}

/** Gives up. An old destination that was to be replaced stays whole. */
export function abandonCopy(job: CopyJob): void {
  if (job.writer) abandonWriter(job.writer);
  closeSource(job);
}

/** Takes an open copy as far as one slice goes. Returns true if it is complete. */
function advance(job: OpenCopy): boolean {
  const { request, source, reader, writer } = job;
  const pausesBeforeRename = request.mayBeCancelled && writer.temporaryPath !== undefined;
  if (job.stage === "copying") {
    if (!copySlice(job)) return false;
    const statNow = () => ({ size: statFd(reader.fd).size, ...timesOfFd(reader.fd) });
    requireNotShrunk(source, reader.position, statNow);
    if (request.keepsWriter) return true;
    dropRest(writer);
    job.stage = "copied";
    if (pausesBeforeRename) return false;
  }
  if (job.stage === "copied" && request.destination.sync) {
    closeWriter(writer, source);
    job.stage = "synced";
    if (pausesBeforeRename) return false;
  }
  commitWriter(writer, source);
  return true;
}

/** Does the next slice of a copy. A failure gives the copy up. */
export function continueCopy(job: CopyJob): CopyJob {
  const request = job.request!;
  job.isWaiting = false;
  try {
    if (job.stage === "opening") openFiles(job, request);
    if (!advance(job as OpenCopy)) return job;
  } catch (error) {
    if (job.stage === "opening" && hasCode(error, "EAGAIN")) return { ...job, isWaiting: true };
    abandonCopy(job);
    throw error;
  }
  closeSource(job);
  const { done, total, bytesMoved } = job;
  const writer = request.keepsWriter ? job.writer : undefined;
  return { stage: "done", done, total, bytesMoved, writer };
}
