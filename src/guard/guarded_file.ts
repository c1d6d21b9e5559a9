/** What the guard knows of one file. */
import type { FileInfo } from "../core/file.ts";
import { NEARBY_BYTES } from "../core/io/drop_behind.ts";
import type { BatchFile } from "../core/pages/batch.ts";
import { alignDown, alignOutward, type Span, subtract, WINDOW_BYTES } from "../core/span.ts";
import { type Identity, identityOf } from "../sys/identity.ts";
import { pageSize } from "../sys/pages.ts";
import type { FoundFile } from "../tree/file_finder.ts";

const WHOLE_FILE: Span = { start: 0, end: Number.MAX_SAFE_INTEGER };

/** A file under the guarded paths. */
export interface GuardedFile {
  /** Where it was last seen. */
  info: FileInfo;
  readonly identity: Identity;
  readonly birthNs: number;
  /** The pages that must stay. It is null if the kernel hides them: the file is then left alone. */
  kept: readonly Span[] | null;
  /** What was cached when the program last did not have it open. It is kept if the file is shared. */
  lastRecord?: readonly Span[];
  /** Whether another process held it open or mapped at the last scan. */
  isShared: boolean;
  /** Set once a scan finds that the other process has let go. One more record is then still due. */
  wasReleased: boolean;
  /** Whether the program has been seen to have it open, and not yet to have closed it. */
  isOpen: boolean;
  /** Whether the other processes have been scanned while the program has had it open, or just before. */
  isChecked: boolean;
}

/** Widens cached spans to whole pages, as the last page of a file may fill up later. */
export function toWholePages(spans: readonly Span[]): Span[] {
  return spans.map((span) => alignOutward(span, pageSize()));
}

/** Returns the record of a file that has just been found, with the pages of it that must stay. */
export function createGuardedFile({ file, entry }: FoundFile, kept: Span[] | null): GuardedFile {
  return {
    info: file,
    identity: identityOf(entry),
    birthNs: entry.birthNs,
    kept,
    isShared: false,
    wasReleased: false,
    isOpen: false,
    isChecked: false,
  };
}

/** Returns the parts of a file that need not stay. Undefined means all of it. */
export function unkeptSpans({ kept }: GuardedFile): Span[] | undefined {
  return kept!.length === 0 ? undefined : subtract(WHOLE_FILE, kept!);
}

/** Returns a batch item for some parts of a file. Its job fails if the path is another file's by now. */
export function toBatchItem(
  guarded: GuardedFile,
  only: Span[] | undefined,
): { file: BatchFile; guarded: GuardedFile } {
  const { info, identity } = guarded;
  return { file: { ...info, identity, request: only && { only } }, guarded };
}

/**
 * Returns the cached spans that the program is done with. It may be about to read what follows each
 * of its positions. As `pread` has no position, the furthest that has been loaded is spared too.
 */
export function spansBehind(cached: readonly Span[], positions: number[]): Span[] {
  const furthest = Math.max(0, (cached.at(-1)?.end ?? 0) - NEARBY_BYTES);
  const spared = [...positions, furthest].sort((a, b) => a - b).map((position) => ({
    start: alignDown(position, WINDOW_BYTES),
    end: alignDown(position + NEARBY_BYTES, WINDOW_BYTES) + WINDOW_BYTES,
  }));
  return cached.flatMap((span) => subtract(span, spared));
}
