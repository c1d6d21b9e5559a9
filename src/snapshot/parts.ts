/** Cuts the files of a snapshot into parts to restore, so that no job holds very many ranges. */
import type { Selection } from "../core/pages/job.ts";
import { alignDown, appendSpan, bytesIn, type Span, WINDOW_BYTES } from "../core/span.ts";
import type { FileRef } from "../input/file_ref.ts";
import { CompressedList } from "../tree/compressed_list.ts";
import { weightOf } from "../tree/recount.ts";
import { readSnapshot, type SnapshotCounts } from "./read_snapshot.ts";

/** A part that has this many ranges ends with its window. */
const RANGES_PER_PART = 256;

/** A part of a recorded file. Most files have only one. */
export interface FilePart {
  readonly file: { readonly path: string; readonly request: Selection };
  /** The file's place in the snapshot. */
  readonly index: number;
  readonly recordedSize: number;
  /** Set on a file's last part: how many parts the file has. */
  readonly partCount?: number;
  /** Set if the kernel hid the file's state when the snapshot was saved. */
  readonly isUnknown?: boolean;
}

/** A whole snapshot that has been checked. */
export interface SnapshotParts extends SnapshotCounts {
  readonly parts: CompressedList<FilePart>;
  /** The size of all the ranges. */
  readonly bytes: number;
}

/** The file that is being read, and the part of it that has not been added yet. */
interface CurrentFile {
  readonly path: string;
  readonly index: number;
  readonly recordedSize: number;
  isUnknown?: boolean;
  partCount: number;
  partStart: number;
  ranges: Span[];
}

/** Reads a snapshot, and cuts it into parts. */
export async function readParts(
  from: FileRef,
  root: string | undefined,
  signal: AbortSignal | undefined,
): Promise<SnapshotParts> {
  const parts = new CompressedList<FilePart>();
  let bytes = 0;
  let scope: Span = { start: 0, end: Infinity };
  let current: CurrentFile | undefined;

  function endPart(file: CurrentFile, end: number): void {
    const { path, index, recordedSize, isUnknown, partStart: offset, ranges: only } = file;
    const length = end === Infinity ? undefined : Math.max(0, end - offset);
    file.partCount++;
    const partCount = end === scope.end ? file.partCount : undefined;
    const request = { offset, length, only };
    const part = { file: { path, request }, index, recordedSize, isUnknown, partCount };
    parts.add(part, weightOf(part));
    bytes += bytesIn(only);
    file.partStart = end;
    file.ranges = [];
  }

  function addRange(file: CurrentFile, { start, end }: Span): void {
    // No folio crosses the edge of a window, so each part can drop its gaps by itself.
    const edge = alignDown(file.ranges.at(-1)?.end ?? 0, WINDOW_BYTES) + WINDOW_BYTES;
    if (file.ranges.length >= RANGES_PER_PART && end > edge && edge < scope.end) {
      appendSpan(file.ranges, { start, end: edge });
      endPart(file, edge);
    }
    appendSpan(file.ranges, { start: Math.max(start, file.partStart), end });
  }

  const counts = await readSnapshot(from, root, signal, {
    onScope(recorded) {
      scope = recorded;
    },
    onFile(path, recordedSize) {
      if (current) endPart(current, scope.end);
      const index = current ? current.index + 1 : 0;
      current = { path, index, recordedSize, partCount: 0, partStart: scope.start, ranges: [] };
    },
    onRange: (span) => addRange(current!, span),
    onUnknown() {
      current!.isUnknown = true;
    },
  });
  if (current) endPart(current, scope.end);
  return { ...counts, parts, bytes };
}
