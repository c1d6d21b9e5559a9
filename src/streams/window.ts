/** The one mechanism that keeps a stream's footprint small: tidying up a window behind it. */
import { ignore } from "../abort.ts";
import { alignDown, MiB, type Span } from "../cache/span.ts";
import { ADVICE, tryFadvise } from "../sys/fadvise.ts";
import { run, type Task } from "../sys/task.ts";

/**
 * The kernel skips a folio that crosses the end of a range, which is why advising each chunk drops
 * next to nothing. No folio crosses a multiple of this.
 */
export const WINDOW: number = 8 * MiB;

/** What tidying up means for a reader, or for a writer. */
export interface Sweeper {
  /** The stream is done with everything before `edge`. */
  sweep(edge: number): Task<void>;
  /** The stream has ended at `position`. */
  finish(position: number): Task<void>;
}

/** Drops a span's clean pages. It is only a hint, so a failure is nothing to report. */
export function drop(fd: number, { start, end }: Span): Task<number> {
  return tryFadvise(fd, start, end - start, ADVICE.dontneed);
}

/** Sweeps in the background, and holds the stream back if it gets a whole window ahead. */
export class Window {
  readonly #sweeper: Sweeper;
  #edge: number;
  #sweeping: Promise<void> | undefined;

  constructor(sweeper: Sweeper, start: number) {
    this.#sweeper = sweeper;
    this.#edge = start;
  }

  async advance(position: number): Promise<void> {
    const edge = alignDown(position, WINDOW);
    if (edge <= this.#edge) return;
    this.#edge = edge;
    await this.#sweeping;
    this.#sweeping = run(this.#sweeper.sweep(edge));
    this.#sweeping.catch(ignore);
  }

  async finish(position: number): Promise<void> {
    try {
      await this.#sweeping;
    } finally {
      await run(this.#sweeper.finish(position));
    }
  }
}
