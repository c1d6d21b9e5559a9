/** Writes back and drops what a stream has written. */
import type { PagedFile } from "../cache/measure.ts";
import { alignUp, MiB, outward } from "../cache/span.ts";
import { writeBack } from "../cache/write_back.ts";
import { syncRange } from "../sys/io.ts";
import { pageSize } from "../sys/pages.ts";
import type { Task } from "../sys/task.ts";
import { drop, type Sweeper, WINDOW } from "./window.ts";

/** Waiting for the disk would be most of the cost of a smaller file. */
const SMALL_OUTPUT = MiB;

/** Keeps one window being written back while the next fills. */
export class WriteSweeper implements Sweeper {
  readonly #file: PagedFile;
  readonly #start: number;
  /** Write-back has been started up to here. */
  #started: number;
  #dropped: number;

  constructor(file: PagedFile, start: number) {
    this.#file = file;
    this.#start = this.#started = this.#dropped = start;
  }

  /** Starts on the newest window before waiting for the one before, so the disk stays busy. */
  *sweep(edge: number): Task<void> {
    const previous = this.#started;
    yield* syncRange(this.#file.fd, previous, edge - previous, "start");
    this.#started = edge;
    yield* this.#release(previous);
  }

  *finish(position: number): Task<void> {
    if (position - this.#start < SMALL_OUTPUT) return;
    // A write that fell short can leave a folio that reaches past the end of the file.
    yield* this.#release(position < this.#file.size ? position : alignUp(position, WINDOW));
  }

  *#release(end: number): Task<void> {
    if (end <= this.#dropped) return;
    const span = outward({ start: this.#dropped, end }, pageSize());
    yield* writeBack(this.#file, span);
    yield* drop(this.#file.fd, span);
    this.#dropped = end;
  }
}
