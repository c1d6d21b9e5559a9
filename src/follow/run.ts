/** What runs of reads and runs of writes share. */

import type { PagedFile } from "../core/file.ts";
import type { Span } from "../core/span.ts";
import type { CacheWorkQueue } from "./cache_work_queue.ts";
import { isScan, type Policy } from "./scan.ts";

/** What a run has from its follower. */
export interface RunContext {
  readonly file: PagedFile;
  readonly policy: Policy;
  readonly queue: CacheWorkQueue;
}

/** One read or write that is under way. */
export interface Call {
  readonly run: Run;
  readonly span: Span;
  readonly startTime: number;
}

/** Calls that follow each other through a file. Several may be under way at once. */
export abstract class Run {
  abstract readonly direction: "read" | "write";
  readonly start: number;
  /** Where the calls so far will have got to. */
  end: number;
  protected readonly context: RunContext;
  readonly #calls: Call[] = [];

  constructor(context: RunContext, start: number) {
    this.context = context;
    this.start = start;
    this.end = start;
  }

  protected abstract beforeCall(span: Span): void;
  /** `position` is the offset before which no call is under way. */
  protected abstract afterCall(call: Call, bytes: number, position: number): void;
  /** Deals with all its pages. A later call takes the run up again. */
  abstract finish(): void;
  /** Lets go of what it holds without touching the file, whose number may be another file's by now. */
  abstract forget(): void;

  get isBusy(): boolean {
    return this.#calls.length > 0;
  }

  get isScan(): boolean {
    return isScan(this.context.policy, this, this.context.file.size);
  }

  /** Has to come before a call is made. */
  begin(span: Span): Call {
    this.end = Math.max(this.end, span.end);
    this.beforeCall(span);
    const call = { run: this, span, startTime: performance.now() };
    this.#calls.push(call);
    return call;
  }

  /** Has to come after it, with the bytes that it has moved. */
  complete(call: Call, bytes: number): void {
    this.#calls.splice(this.#calls.indexOf(call), 1);
    if (this.end === call.span.end) this.end = call.span.start + bytes;
    let position = this.end;
    for (const { span } of this.#calls) position = Math.min(position, span.start);
    this.afterCall(call, bytes, position);
  }
}
