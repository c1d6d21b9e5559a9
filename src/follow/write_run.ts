/** Follows a run of writes, with the write-behind of our own writer. */

import type { PagedFile } from "../core/file.ts";
import {
  addSmallOutput,
  canBeDroppedLater,
  pathOfDescriptor,
  SMALL_OUTPUT_BYTES,
  smallOutputOf,
} from "../core/io/small_output.ts";
import {
  createWriteBehind,
  lastWriteStep,
  nextWriteStep,
  noteHotPages,
  type WriteBehind,
  type WriteStep,
} from "../core/io/write_behind.ts";
import { alignUp, difference, intersect, type Span } from "../core/span.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { type Call, Run, type RunContext } from "./run.ts";

/** Has the last step of some writes taken: now, or a little later if they were small. */
function finishWrites(
  { file, queue }: Pick<RunContext, "file" | "queue">,
  step: WriteStep,
  bytes: number,
): void {
  if (step.spans.length === 0) return;
  const mayWait = bytes < SMALL_OUTPUT_BYTES && canBeDroppedLater(file);
  const path = mayWait ? pathOfDescriptor(file.fd) : undefined;
  if (path === undefined) queue.add({ kind: "write", step });
  else addSmallOutput(smallOutputOf(file, path, step.spans));
}

/** A run of writes. */
export class WriteRun extends Run {
  readonly direction = "write";
  readonly #behind: WriteBehind;
  /** The file as it was when the run began. Only what it had then can be hot. */
  readonly #oldFile: PagedFile;

  constructor(context: RunContext, start: number) {
    super(context, start);
    this.#behind = createWriteBehind(start);
    this.#oldFile = { ...context.file };
  }

  protected beforeCall(span: Span): void {
    if (this.#behind.hotNotedEnd < this.#oldFile.size) {
      noteHotPages(this.#behind, this.#oldFile, span);
    }
  }

  protected afterCall(_call: Call, _bytes: number, position: number): void {
    const { file, queue } = this.context;
    file.size = Math.max(file.size, this.end);
    const isLong = position - this.start >= SMALL_OUTPUT_BYTES;
    const step = isLong && this.isScan ? nextWriteStep(this.#behind, position) : undefined;
    if (step) queue.add({ kind: "write", step: this.#withoutKept(step) });
  }

  #withoutKept(step: WriteStep): WriteStep {
    const { file, filePolicy } = this.context;
    const written = { start: 0, end: alignUp(file.size, pageSize()) };
    const inFile = intersect(step.spans, written);
    const kept = difference(inFile, filePolicy.toDrop(inFile, "write"));
    const start = filePolicy.keepsOutput ? undefined : step.start;
    return { ...step, start, spans: difference(step.spans, kept) };
  }

  finish(): void {
    if (!this.isScan || this.end <= this.#behind.droppedEnd) return;
    const bytes = this.end - this.start;
    const oldSize = bytes < SMALL_OUTPUT_BYTES ? Infinity : this.#oldFile.size;
    const step = lastWriteStep(this.#behind, this.end, oldSize);
    finishWrites(this.context, this.#withoutKept(step), bytes);
    this.#behind.droppedEnd = this.end;
  }

  forget(): void {}
}
