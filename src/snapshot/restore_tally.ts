/** Joins the results of a file's parts, which come in any order, and adds the files up. */
import { addCount } from "../core/pages/measure.ts";
import { withLeftOut } from "../tree/load_budget.ts";
import type { LoadedFile } from "../tree/recount.ts";
import { addToTotal, emptyTotal } from "../tree/results.ts";
import type { FilePart } from "./parts.ts";
import type { RestoredFile, RestoreOptions, RestoreTotal } from "./restore_types.ts";

/** What came of restoring one part. */
export type PartFigures = Omit<RestoredFile, "path"> & { readonly hasFailed?: boolean };

/** A part with those figures. */
export type RestoredPart = FilePart & PartFigures & Pick<LoadedFile, "isGone">;

/** The figures of a part that was not loaded. */
export const NO_PAGES = { size: 0, pages: 0, before: 0, after: 0, dirty: 0 } as const;

/** A file of which some parts have come. */
interface PartialFile {
  readonly file: RestoredFile;
  partsSeen: number;
  /** Known once the last part has come. */
  partCount?: number;
  hasFailed?: boolean;
}

/** Returns the total of a snapshot with no files. */
export function emptyRestoreTotal(hasBudget = false): RestoreTotal {
  return { ...emptyTotal("prefetch", hasBudget), missing: 0, shrunk: 0 } as RestoreTotal;
}

function addFigures(file: RestoredFile, part: PartFigures): void {
  file.size = part.size;
  file.pages += part.pages;
  file.before = addCount(file.before, part.before);
  file.after = addCount(file.after, part.after);
  file.dirty = addCount(file.dirty, part.dirty);
  if (part.reason) file.reason = part.reason;
  if (part.state) file.state = part.state;
  if (part.leftOut) file.leftOut = (file.leftOut ?? 0) + part.leftOut;
  if (part.stayed) file.stayed = (file.stayed ?? 0) + part.stayed;
}

/** One count of the files of a snapshot. */
export class RestoreTally {
  readonly total: RestoreTotal;
  readonly #onFile: RestoreOptions["onFile"];
  readonly #partialFiles = new Map<number, PartialFile>();

  constructor(onFile: RestoreOptions["onFile"], hasBudget: boolean) {
    this.total = emptyRestoreTotal(hasBudget);
    this.#onFile = onFile;
  }

  add(part: RestoredPart): void {
    const partial = this.#partialFiles.get(part.index) ??
      { file: { path: part.file.path, ...NO_PAGES }, partsSeen: 0 };
    addFigures(partial.file, part.isGone ? { ...NO_PAGES, state: "missing" } : part);
    partial.hasFailed ||= part.hasFailed;
    partial.partCount ??= part.partCount;
    partial.partsSeen++;
    if (partial.partsSeen !== partial.partCount) {
      this.#partialFiles.set(part.index, partial);
      return;
    }
    this.#partialFiles.delete(part.index);
    if (!partial.hasFailed) {
      this.#addFile(withLeftOut(partial.file, partial.file.leftOut), part.index);
    }
  }

  #addFile(file: RestoredFile, index: number): void {
    addToTotal(this.total, file);
    if (file.state === "missing" || file.state === "shrunk") this.total[file.state]++;
    if (file.stayed) this.total.stayed = (this.total.stayed ?? 0) + file.stayed;
    this.#onFile?.(file, index);
  }
}
