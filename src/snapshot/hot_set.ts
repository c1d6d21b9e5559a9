/** The cached ranges of a snapshot, file by file, for holding them in memory. */
import { appendSpan, type Span, union } from "../core/span.ts";
import type { FileRef } from "../input/file_ref.ts";
import { isGone, SystemError } from "../sys/errno.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { tryStat } from "../sys/files/stat.ts";
import { readSnapshot, type SnapshotCounts } from "./read_snapshot.ts";

/** A recorded file that had pages in the cache. */
export interface HotFile {
  readonly path: string;
  readonly recordedSize: number;
  /** Page-aligned, and in order. */
  readonly spans: Span[];
}

/** All such files of a snapshot. */
export interface HotSet extends SnapshotCounts {
  readonly files: HotFile[];
  /** The files whose state the kernel hid when the snapshot was saved. */
  readonly unknownFiles: number;
}

/** Reads a snapshot whole. Throws EINVAL if it is bad, or if it records nothing as cached. */
export async function readHotSet(from: FileRef, root: string | undefined): Promise<HotSet> {
  const byPath = new Map<string, HotFile>();
  let current: HotFile | undefined;
  let unknownFiles = 0;

  function endFile(): void {
    if (!current?.spans.length) return;
    // An edited snapshot may name a path twice.
    const earlier = byPath.get(current.path)?.spans ?? [];
    byPath.set(current.path, { ...current, spans: union(earlier, current.spans) });
  }

  const counts = await readSnapshot(from, root, undefined, {
    onScope() {},
    onFile(path, recordedSize) {
      endFile();
      current = { path, recordedSize, spans: [] };
    },
    onRange: (span) => appendSpan(current!.spans, span),
    onUnknown() {
      unknownFiles++;
    },
  });
  endFile();
  if (counts.ranges === 0) {
    throw new SystemError(
      "EINVAL",
      "read",
      "it records nothing as cached, so there is nothing to hold",
    );
  }
  return { ...counts, files: [...byPath.values()], unknownFiles };
}

/** Says whether a recorded file has gone or shrunk since. */
export function changeSinceSnapshot(file: HotFile): "missing" | "shrunk" | undefined {
  const stat = tryStat(file.path);
  if (typeof stat === "number") {
    return isGone(new SystemError(-stat, "stat")) ? "missing" : undefined;
  }
  if (!hasPages(stat.kind)) return "missing";
  return stat.kind === "file" && stat.size < file.recordedSize ? "shrunk" : undefined;
}
