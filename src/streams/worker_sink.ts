/** Writes a file through the helpers, behind its producer. */
import type { Plan } from "../core/io/destination.ts";
import type { Writer } from "../core/io/writer.ts";
import { perform } from "../workers/pool.ts";
import { ignore, patiently } from "../async/abort.ts";
import type { Target } from "../input/file_ref.ts";
import { BLOCK, claim, unclaim } from "./memory_budget.ts";
import type { Sink } from "./source_and_sink.ts";
import { destinationOf } from "./access.ts";

/** What a stream gathers chunks in when the budget is used up. */
const SMALL_BLOCK = 64 * 1024;

const spare: ArrayBuffer[] = [];

function takeBlock(): ArrayBuffer {
  return claim() ? spare.pop() ?? new ArrayBuffer(BLOCK) : new ArrayBuffer(SMALL_BLOCK);
}

/** One that went on a failed trip has lost its memory. */
function returnBlock(block: ArrayBuffer): void {
  unclaim();
  if (block.byteLength > 0 && spare.length < 4) spare.push(block);
}

/**
 * Gathers chunks for as long as a write is under way. Small chunks then make few large writes, and
 * yet none waits for more to come.
 */
export class HelperSink implements Sink {
  readonly isOwn: boolean;
  readonly #signal: AbortSignal;
  /** Unset once the file is closed, and while it is with a helper. */
  #writer: Writer | undefined;
  #filling: ArrayBuffer | undefined;
  #filled = 0;
  /** Stays set if it fails. */
  #writing: Promise<void> | undefined;

  static async open(
    target: Target,
    plan: Plan,
    signal: AbortSignal,
  ): Promise<HelperSink> {
    const ref = await destinationOf(target, plan);
    const writer = await patiently(() => perform("openWriter", ref, plan), signal);
    return new HelperSink(writer, signal);
  }

  private constructor(writer: Writer, signal: AbortSignal) {
    this.isOwn = writer.path !== undefined;
    this.#writer = writer;
    this.#signal = signal;
  }

  #lend(): Writer {
    const writer = this.#writer!;
    this.#writer = undefined;
    return writer;
  }

  async #send(block: ArrayBuffer, end: number): Promise<void> {
    const isShared = block.byteLength > SMALL_BLOCK;
    try {
      for (let at = 0; at < end;) {
        at += await patiently(async () => {
          const written = await perform("writeBlock", this.#lend(), block, at, end);
          [this.#writer, block] = [written.writer, written.buffers[0]!];
          return written.count || undefined;
        }, this.#signal);
      }
    } finally {
      if (isShared) returnBlock(block);
    }
  }

  #flush(onError: (error: unknown) => void): void {
    if (this.#writing || !this.#filling) return;
    this.#writing = this.#send(this.#filling, this.#filled).then(() => {
      this.#writing = undefined;
      this.#flush(onError);
    });
    [this.#filling, this.#filled] = [undefined, 0];
    this.#writing.catch(onError);
  }

  async write(bytes: Uint8Array, onError: (error: unknown) => void = ignore): Promise<void> {
    for (let at = 0; at < bytes.length; this.#flush(onError)) {
      if (this.#filled === this.#filling?.byteLength) await this.#writing;
      this.#filling ??= takeBlock();
      const part = bytes.subarray(at, at + this.#filling.byteLength - this.#filled);
      new Uint8Array(this.#filling).set(part, this.#filled);
      this.#filled += part.length;
      at += part.length;
    }
  }

  async #drain(): Promise<void> {
    while (this.#writing) await this.#writing;
  }

  async close(): Promise<void> {
    await this.#drain();
    this.#writer = await perform("closeWriter", this.#lend());
    if (this.#writer.temporary !== undefined) this.#signal.throwIfAborted();
    await perform("publishWriter", this.#lend());
  }

  async abandon(): Promise<void> {
    await this.#drain().catch(ignore);
    if (this.#filling && this.#filling.byteLength > SMALL_BLOCK) returnBlock(this.#filling);
    this.#filling = undefined;
    if (this.#writer) await perform("abandonWriter", this.#lend());
  }
}
