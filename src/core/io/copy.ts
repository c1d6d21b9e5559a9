/** A copy, in slices. A small one takes a single slice, from its opens to its rename. */
import { check, hasCode, isError, SystemFailure } from "../../sys/errno.ts";
import { clone, truncate } from "../../sys/io.ts";
import { seek } from "../../sys/open.ts";
import { type Stat, statFd } from "../../sys/stat.ts";
import { type Plan, refuseSame } from "./destination.ts";
import type { Ref } from "../file.ts";
import { scratch } from "../pages/load.ts";
import type { Original } from "./permissions.ts";
import { closeReader, openReader, type Reader, readInto } from "./reader.ts";
import { WINDOW } from "../span.ts";
import {
  abandonWriter,
  openWriter,
  publishWriter,
  sealWriter,
  writeFrom,
  type Writer,
} from "./writer.ts";

/** A smaller file is not searched for holes. */
const SMALL_FILE = 64 * 1024;
/** A slice of a slow pipe ends after this many milliseconds. */
const SLICE_TIME = 20;

/** What to copy. */
export interface CopyOrder {
  readonly from: Ref;
  readonly to: Ref;
  readonly plan: Plan;
  readonly preserve?: boolean;
  /** The most bytes in a slice, if it is paced. */
  readonly slice?: number;
  /** Stop before the rename, so that the caller can still give up. */
  readonly pauses?: boolean;
  /** Leave the writer open, for the next of several sources. */
  readonly keepsWriter?: boolean;
}

/** A copy that is under way. */
export interface Copy {
  readonly order?: CopyOrder;
  stage: "opening" | "pouring" | "sealed" | "done";
  reader?: Reader;
  original?: Original;
  writer?: Writer;
  /** Where the source's next hole starts, as far as is known. */
  dataEnd?: number;
  /** Bytes that were read, and that a pipe has not taken yet. */
  pending?: ArrayBuffer;
  /** Set if the slice got nowhere, as another process held it up. */
  isWaiting?: boolean;
  /** Bytes dealt with, holes included, and those that the source had at the start. */
  done: number;
  total: number;
  /** Bytes that were really read and written. */
  moved: number;
}

function atSource<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (error instanceof SystemFailure) error.isSource = true;
    throw error;
  }
}

function openBoth(copy: Copy, { from, to, plan, preserve }: CopyOrder): void {
  if (!copy.reader) {
    const [reader, stat] = atSource(() =>
      openReader({ ref: from, offset: null, length: Infinity })
    );
    copy.reader = reader;
    copy.original = { fd: reader.fd, stat, preserve };
    copy.total = Math.max(0, stat.size - reader.start);
  }
  const reader = copy.reader;
  const { stat } = copy.original!;
  refuseSame(stat, copy.writer?.stat);
  const { fd, stat: made, temporary } = copy.writer ??= openWriter(to, plan, stat);
  copy.stage = "pouring";
  if (temporary !== undefined && stat.kind === "file" && reader.start === 0 && stat.size > 0) {
    // The reads go on from the end of what is shared, in case the source has grown.
    if (clone(reader.fd, fd) === 0) {
      copy.done = reader.position = check(seek(fd, 0, "end"), "lseek");
    }
  }
  // Only at the end of a file does skipping leave zeros.
  const keepsHoles = reader.isPaged && stat.size > SMALL_FILE && made.kind === "file" &&
    seek(fd, 0, "current") >= made.size;
  copy.dataEnd = keepsHoles ? reader.position : Infinity;
}

/** Passes over a hole, if one comes next, and finds the one after. */
function skipHole(copy: Copy, reader: Reader, { fd }: Writer): void {
  const { position } = reader;
  const found = seek(reader.fd, position, "data");
  // With no more data, the hole runs to the end, wherever that is by now.
  const data = isError(found, "ENXIO") ? seek(reader.fd, 0, "end") : found;
  const hole = found < 0 ? -1 : seek(reader.fd, data, "hole");
  copy.dataEnd = hole > Math.max(data, 0) ? hole : Infinity;
  if (data <= position) return;
  check(truncate(fd, check(seek(fd, data - position, "current"), "lseek")), "ftruncate");
  copy.done += data - position;
  reader.position = data;
}

/** Moves a slice of the bytes. True once that is all of them. */
function pour(copy: Copy, reader: Reader, writer: Writer): boolean {
  const { slice = WINDOW } = copy.order!;
  const limit = copy.moved + slice;
  const deadline = Date.now() + SLICE_TIME;
  const buffer = scratch().subarray(0, slice);
  while (copy.pending || reader.state !== "ended") {
    if (copy.moved >= limit || Date.now() > deadline) return false;
    let size = copy.pending?.byteLength;
    if (copy.pending) buffer.set(new Uint8Array(copy.pending));
    else if (reader.position >= copy.dataEnd!) skipHole(copy, reader, writer);
    // Whole, aligned writes let the kernel use large folios.
    const room = Math.min(
      buffer.length - reader.position % buffer.length,
      copy.dataEnd! - reader.position,
    );
    size ??= atSource(() => readInto(reader, buffer.subarray(0, room)));
    const count = writeFrom(writer, buffer.subarray(0, size));
    copy.done += count;
    copy.moved += count;
    copy.pending = count < size ? buffer.slice(count, size).buffer as ArrayBuffer : undefined;
    copy.isWaiting = copy.pending ? writer.isWaiting : reader.state === "waiting";
    if (copy.isWaiting) return false;
  }
  return true;
}

/** A file in `/sys` always ends short of its size, but then nothing about it has changed. */
export function requireWhole(before: Stat, position: number, statNow: () => Stat): void {
  if (before.kind !== "file" || position >= before.size) return;
  const { size, modified, modifiedNs } = statNow();
  if (size === before.size && modified === before.modified && modifiedNs === before.modifiedNs) {
    return;
  }
  const why = `it shrank from ${before.size} bytes to ${size} while it was being copied`;
  throw Object.assign(new SystemFailure("EIO", "read", why), { isSource: true });
}

function closeSource(copy: Copy): void {
  if (copy.reader) closeReader(copy.reader, copy.reader.start + copy.done);
  copy.reader = undefined;
}

/** Gives up, and leaves an old destination that was to be replaced whole. */
export function abandonCopy(copy: Copy): void {
  if (copy.writer) abandonWriter(copy.writer);
  closeSource(copy);
}

/** Does the next slice. A failure gives the copy up. */
export function continueCopy(copy: Copy): Copy {
  const order = copy.order!;
  try {
    copy.isWaiting = false;
    if (copy.stage === "opening") openBoth(copy, order);
    const { reader, writer, original } = copy as Required<Copy>;
    if (copy.stage === "pouring") {
      if (!pour(copy, reader, writer)) return copy;
      requireWhole(original.stat, reader.position, () => statFd(reader.fd));
      if (!order.keepsWriter) sealWriter(writer, original);
      closeSource(copy);
      copy.stage = "sealed";
      if (order.pauses && writer.temporary !== undefined) return copy;
    }
    if (!order.keepsWriter) publishWriter(writer);
    const { done, total, moved } = copy;
    return { stage: "done", done, total, moved, writer: order.keepsWriter ? writer : undefined };
  } catch (error) {
    if (copy.stage === "opening" && hasCode(error, "EAGAIN")) return { ...copy, isWaiting: true };
    abandonCopy(copy);
    throw error;
  }
}
