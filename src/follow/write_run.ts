/** Follows a run of writes, with the write-behind of our own writer. */

import type { PagedFile } from "../core/file.ts";
import {
  addSmallOutput,
  canBeDroppedLater,
  pathOfDescriptor,
  SMALL_OUTPUT_BYTES,
} from "../core/io/small_output.ts";
import {
  createWriteBehind,
  lastWriteStep,
  nextWriteStep,
  noteHotPages,
  type WriteBehind,
  type WriteStep,
} from "../core/io/write_behind.ts";
import type { Span } from "../core/span.ts";
import { type Call, Run, type RunContext } from "./run.ts";

/** Has the last step of some writes taken: now, or a little later if they were small. */
export function finishWrites({ file, queue }: RunContext, step: WriteStep, bytes: number): void {
  const mayWait = bytes < SMALL_OUTPUT_BYTES && canBeDroppedLater(file);
  const path = mayWait ? pathOfDescriptor(file.fd) : undefined;
  if (path === undefined) queue.add({ kind: "write", step });
  else addSmallOutput({ path, identity: file.identity!, spans: step.spans });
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
    if (step) queue.add({ kind: "write", step });
  }

  finish(): void {
    if (!this.isScan || this.end <= this.#behind.droppedEnd) return;
    const bytes = this.end - this.start;
    const oldSize = bytes < SMALL_OUTPUT_BYTES ? Infinity : this.#oldFile.size;
    finishWrites(this.context, lastWriteStep(this.#behind, this.end, oldSize), bytes);
    this.#behind.droppedEnd = this.end;
  }

  forget(): void {}
}
