/**
 * Follows a run of reads, with the drop-behind and the look-ahead of our own reader.
 *
 * It notes what is cold from its start, but drops only once it has proved to be a scan.
 */

import { accountFor } from "../cache/file_records.ts";
import type { CacheWork } from "../core/io/cache_work.ts";
import {
  coldBytesIn,
  createDropBehind,
  dropBefore,
  type DropBehind,
  forgetDropBehind,
  hasColdPages,
  loadedPages,
  lookAheadLimit,
  notedPages,
  prepareRead,
  sparePages,
  splitBefore,
} from "../core/io/drop_behind.ts";
import { hasClaims } from "../core/io/ledger.ts";
import {
  createLookAhead,
  type LookAhead,
  nextAsk,
  recordRead,
  releaseLookAhead,
  REQUEST_BYTES,
} from "../core/pages/look_ahead.ts";
import { looksAhead, type Timing } from "../core/pages/look_ahead_phase.ts";
import {
  alignDown,
  difference,
  intersect,
  MiB,
  type Span,
  subtract,
  union,
  WINDOW_BYTES,
} from "../core/span.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { type Call, Run, type RunContext } from "./run.ts";

/** A read by the runtime takes about this long for its trip to another thread, however fast the disk. */
const TRIP_MS = 0.1;
/** A large read is judged as many of this size, as one read says little. */
const MAX_TIMED_BYTES = MiB;
/** No look-ahead is asked for a larger read, which is that of a whole file. */
const MAX_ASKED_READ_BYTES = 32 * MiB;

/** What a run holds while it is moving. */
interface Reading {
  readonly dropBehind: DropBehind;
  readonly lookAhead: LookAhead;
  /** The reads that are still too few to be judged. */
  untimed: Timing;
}

const NO_TIMING: Timing = { bytes: 0, elapsedMs: 0, waitedMs: 0 };

/** A run of reads. */
export class ReadRun extends Run {
  readonly direction = "read";
  /** The offset beyond which it will not read, as far as is known. */
  readonly #limit: number;
  #reading: Reading | undefined;
  /** What it had brought in when it paused, too early to tell whether that has to go. */
  #undecided: Span[] = [];
  /** The policy has been told of the pages up to this offset. */
  #judgedEnd: number;

  constructor(context: RunContext, start: number, limit: number) {
    super(context, start);
    this.#limit = limit;
    this.#judgedEnd = start;
  }

  /** Whether it is in the ledger, where it keeps other readers from dropping pages. */
  get holdsWindows(): boolean {
    return this.#reading !== undefined;
  }

  #startReading(start: number): Reading {
    const { file } = this.context;
    const lookAhead = createLookAhead();
    const dropBehind = createDropBehind(file, { start, end: this.#limit });
    return { dropBehind, lookAhead, untimed: NO_TIMING };
  }

  protected beforeCall(span: Span): void {
    this.#reading ??= this.#startReading(span.start);
    const { dropBehind, lookAhead } = this.#reading;
    prepareRead(dropBehind, span);
    // Those of its pages that are missing after all would otherwise be judged twice.
    if (this.#undecided.length > 0) {
      this.#undecided = difference(this.#undecided, notedPages(dropBehind));
    }
    const limit = Math.min(this.#limit, lookAheadLimit(dropBehind));
    const isOn = looksAhead(lookAhead.phase) && lookAhead.maxDistance > 0 && this.isScan &&
      span.end - span.start <= MAX_ASKED_READ_BYTES && limit - span.start > REQUEST_BYTES &&
      hasColdPages(dropBehind);
    if (!isOn) return releaseLookAhead(lookAhead);
    const ask = nextAsk(lookAhead, span, limit);
    if (ask.end > ask.start) this.context.queue.add({ kind: "ask", span: ask });
  }

  #time(reading: Reading, { span, startTime }: Call, bytes: number): void {
    const { lookAhead, untimed } = reading;
    const { kind } = lookAhead.phase;
    const elapsedMs = performance.now() - startTime;
    const sum = {
      bytes: untimed.bytes + bytes,
      elapsedMs: untimed.elapsedMs + elapsedMs,
      waitedMs: untimed.waitedMs + Math.max(0, elapsedMs - TRIP_MS),
    };
    reading.untimed = sum.bytes < REQUEST_BYTES ? sum : NO_TIMING;
    if (sum.bytes < REQUEST_BYTES) return;
    const parts = Math.ceil(sum.bytes / MAX_TIMED_BYTES);
    const part = {
      bytes: Math.floor(sum.bytes / parts),
      elapsedMs: sum.elapsedMs / parts,
      waitedMs: sum.waitedMs / parts,
    };
    // The rest of a read says nothing about a phase that began after it was made.
    for (let done = 0; done < parts && lookAhead.phase.kind === kind; done++) {
      recordRead(
        lookAhead,
        this.context.file,
        { start: span.start, end: span.start + bytes },
        part,
      );
    }
  }

  protected afterCall(call: Call, bytes: number, position: number): void {
    const reading = this.#reading;
    if (!reading) return;
    const { dropBehind, lookAhead } = reading;
    const { queue } = this.context;
    // Look-ahead cannot be judged while the worker that is to do it is still starting.
    const isFair = !looksAhead(lookAhead.phase) || queue.firstDoneTime <= call.startTime;
    if (isFair && hasColdPages(dropBehind)) this.#time(reading, call, bytes);
    const { start } = call.span;
    if (hasColdPages(dropBehind)) {
      accountFor(coldBytesIn(dropBehind, { start, end: start + bytes }));
    }
    const passed = this.isScan ? splitBefore(dropBehind, position) : undefined;
    if (!passed) return;
    this.#spareReused(passed, notedPages(passed), alignDown(position, WINDOW_BYTES));
    this.#leave({ kind: "leave", state: passed });
  }

  /** Tells the policy of the scan up to an offset, and spares those of its `loaded` pages that stay. */
  #spareReused(state: DropBehind, loaded: Span[], end: number): void {
    const { filePolicy } = this.context;
    filePolicy.noteCached(subtract({ start: this.#judgedEnd, end }, loaded));
    this.#judgedEnd = Math.max(this.#judgedEnd, end);
    sparePages(state, difference(loaded, filePolicy.toDrop(loaded, "read")));
  }

  /**
   * Windows that were hot are left here and now. That will not do if another reader's pages wait in
   * them, or if a worker has yet to ask for some, which it would then load for good.
   */
  #leave(work: CacheWork & { state: DropBehind }): void {
    const { queue } = this.context;
    const { notes, entries } = work.state;
    if (notes.size > 0 || entries.some(hasClaims) || queue.drained) queue.add(work);
    else dropBefore(work.state, Number.MAX_SAFE_INTEGER);
  }

  /** Lets go of its pages for a pause. A later call takes the run up again. */
  rest(): void {
    // The reader will load its readahead again, which is no sign that the pages are used twice.
    this.#stop(alignDown(this.end, pageSize()));
  }

  finish(): void {
    if (this.isScan && this.#reading?.dropBehind.hidden) {
      this.context.filePolicy.reportHidden();
    }
    this.#stop(Infinity);
  }

  /** The policy decides on the pages before `judgedEnd`, and any others go. */
  #stop(judgedEnd: number): void {
    const { filePolicy, queue } = this.context;
    if (this.isScan && this.#undecided.length > 0) {
      const undecided = this.#undecided.splice(0);
      const judged = intersect(undecided, { start: 0, end: judgedEnd });
      const kept = difference(judged, filePolicy.toDrop(judged, "read"));
      queue.add({ kind: "drop", spans: difference(undecided, kept) });
      this.#judgedEnd = Math.max(this.#judgedEnd, judged.at(-1)?.end ?? 0);
    }
    if (!this.#reading) return;
    const { dropBehind: state, lookAhead } = this.#reading;
    this.#reading = undefined;
    releaseLookAhead(lookAhead);
    const loaded = loadedPages(state, Math.max(this.end, lookAhead.askedEnd));
    if (filePolicy.isWanted) {
      state.notes.clear();
    } else if (this.isScan) {
      this.#spareReused(state, intersect(loaded, { start: 0, end: judgedEnd }), this.end);
    } else {
      this.#undecided = union(this.#undecided, loaded);
      state.notes.clear();
    }
    this.#leave({ kind: "finish", state, position: this.end, askedEnd: lookAhead.askedEnd });
  }

  forget(): void {
    if (!this.#reading) return;
    releaseLookAhead(this.#reading.lookAhead);
    forgetDropBehind(this.#reading.dropBehind);
    this.#reading = undefined;
  }
}
