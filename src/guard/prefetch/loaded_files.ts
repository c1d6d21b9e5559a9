/** Has the guard load files of the layout, and drop them once the program has passed them. */

import { bytesIn, intersect, MiB, type Span } from "../../core/span.ts";
import { ignoreError } from "../../sys/errno.ts";
import type { Guard } from "../guard.ts";
import type { GuardedFile } from "../guarded_files.ts";
import type { TreeLayout } from "./tree_layout.ts";

/** Pages that have been passed are dropped once there are this many, or after this long. */
const DROP_AFTER_BYTES = 8 * MiB;
const DROP_AFTER_MS = 100;

/** What has been loaded ahead of one program. */
export class LoadedFiles {
  /** The bytes that were missing, and have been asked for. */
  loadedBytes = 0;
  /** How much of that has been passed. It leaves out the rest of each file's last page. */
  passedBytes = 0;
  /** The drop that is under way. It goes on beside the loop, which must not miss the program meanwhile. */
  dropping: Promise<void> | undefined;
  readonly #guard: Guard;
  readonly #layout: TreeLayout;
  /** How far each file has been passed, and not dropped yet. */
  #passed = new Map<GuardedFile, number>();
  #passedBytesAtDrop = 0;
  #dropTime = 0;

  constructor(guard: Guard, layout: TreeLayout) {
    this.#guard = guard;
    this.#layout = layout;
  }

  #recordOf(file: number): GuardedFile | undefined {
    const guarded = this.#guard.files.get(this.#layout.describe(file));
    return guarded?.state.kind === "ignored" ? undefined : guarded;
  }

  async load(spans: [file: number, span: Span][]): Promise<void> {
    const wanted = spans.flatMap(([file, span]): [GuardedFile, Span][] => {
      const guarded = this.#recordOf(file);
      return guarded ? [[guarded, span]] : [];
    });
    if (wanted.length > 0) this.loadedBytes += await this.#guard.load(wanted);
  }

  /** Lets go of a file's pages up to an offset. Returns how many bytes of those we had loaded. */
  pass(file: number, end: number): number {
    const guarded = this.#recordOf(file);
    if (!guarded || guarded.state.loaded.length === 0) return 0;
    const start = this.#passed.get(guarded) ?? 0;
    const newlyPassed = { start, end: Math.min(end, guarded.info.size) };
    const bytes = bytesIn(intersect(guarded.state.loaded, newlyPassed));
    if (end > start) this.#passed.set(guarded, end);
    this.passedBytes += bytes;
    return bytes;
  }

  dropIfDue(): void {
    const isDue = this.passedBytes >= this.#passedBytesAtDrop + DROP_AFTER_BYTES ||
      performance.now() > this.#dropTime + DROP_AFTER_MS;
    if (this.dropping || !isDue || this.#passed.size === 0) return;
    const passed = this.#passed;
    // A window that the program is in stays whole, so the next pass starts from where this one got to.
    this.#passed = new Map([...passed].filter(([, end]) => end < Infinity));
    this.#passedBytesAtDrop = this.passedBytes;
    this.#dropTime = performance.now();
    this.dropping = this.#guard.pass(passed).catch(ignoreError).then(() => {
      this.dropping = undefined;
    });
  }
}
