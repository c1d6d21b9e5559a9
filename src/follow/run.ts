/** What runs of reads and runs of writes share. */

import { Queue } from "../async/queue.ts";
import type { PagedFile } from "../core/file.ts";
import type { Span } from "../core/span.ts";
import type { CacheWorkQueue } from "./cache_work_queue.ts";
import type { FilePolicy } from "./file_policy.ts";
import { isScan, type Policy } from "./scan.ts";

/** What a run has from its follower. */
export interface RunContext {
  readonly file: PagedFile;
  readonly policy: Policy;
  readonly filePolicy: FilePolicy;
  readonly queue: CacheWorkQueue;
}

/** One read or write that is under way. */
export interface Call {
  readonly run: Run;
  readonly span: Span;
  readonly startTime: number;
  /** Takes it off its run's list. */
  readonly leave: () => void;
}

/** Calls that follow each other through a file. Several may be under way at once. */
export abstract class Run {
  abstract readonly direction: "read" | "write";
  readonly start: number;
  /** Where the calls so far will have got to. */
  end: number;
  protected readonly context: RunContext;
  /** The spans of the calls that are under way, from the oldest. */
  readonly #calls = new Queue<Span>();

  constructor(context: RunContext, start: number) {
    this.context = context;
    this.start = start;
    this.end = start;
  }

  protected abstract beforeCall(span: Span): void;
  /** `position` is the offset before which no call is under way. */
  protected abstract afterCall(call: Call, bytes: number, position: number): void;
  /** Deals with all its pages. */
  abstract finish(): void;
  /** Lets go of what it holds without touching the file, whose number may be another file's by now. */
  abstract forget(): void;

  get isBusy(): boolean {
    return this.#calls.length > 0;
  }

  get isScan(): boolean {
    return isScan(this.context.policy, this, this.context.file.size);
  }

  /** Starts to follow a call that is about to be made. */
  begin(span: Span): Call {
    this.end = Math.max(this.end, span.end);
    this.beforeCall(span);
    return { run: this, span, startTime: performance.now(), leave: this.#calls.push(span) };
  }

  /** Takes the end of a call, with the bytes that it has moved. */
  complete(call: Call, bytes: number): void {
    call.leave();
    if (this.end === call.span.end) this.end = call.span.start + bytes;
    this.afterCall(call, bytes, Math.min(this.end, this.#calls.first?.start ?? Infinity));
  }
}
