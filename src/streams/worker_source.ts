/** Reads a file through the helpers, and ahead of its consumer while there is time and memory. */
import { clearTimeout, setTimeout } from "node:timers";
import type { Ref } from "../core/file.ts";
import type { Ask, Reader, Reading } from "../core/io/reader.ts";
import { isBacklogged, perform } from "../workers/pool.ts";
import { ignore, patiently } from "../async/abort.ts";
import { BLOCK, claim, unclaim } from "./memory_budget.ts";
import type { Chunk, Source } from "./source_and_sink.ts";
import { Turn } from "./read_slot.ts";

/** A consumer that has not read for this many milliseconds loses what was read ahead for it. */
const PATIENCE = 1000;
/** Smaller chunks are cut from a piece of about this size, as each buffer that crosses has a cost. */
const PIECE = BLOCK / 4;

/** A source that leaves the cache as it was. */
export class HelperSource implements Source {
  isClosed = false;
  readonly #reading: () => Reading;
  readonly #signal: AbortSignal;
  readonly #turn = new Turn();
  /** The pieces of each read ahead. Each of those holds a share of the budget. */
  readonly #ready: Chunk[][] = [];
  /** Unset before the file is opened, after it is closed, and while it is with a helper. */
  #reader: Reader | undefined;
  /** The read ahead that is under way. It stays set if it fails. */
  #ahead: Promise<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #closing: Promise<void> | undefined;
  #taken = 0;
  /** The size of the pieces to read ahead, or 0 for none. */
  #piece = 0;

  /** `refOf` is called when the file is first needed. */
  constructor(refOf: () => Ref, offset: number | null, length: number, signal: AbortSignal) {
    this.#reading = () => ({ ref: refOf(), offset, length });
    this.#signal = signal;
  }

  async #read(ask: Ask, into?: ArrayBuffer): Promise<{ buffers: ArrayBuffer[]; count: number }> {
    const from = this.#reader ?? this.#reading();
    this.#reader = undefined;
    const result = await perform("readChunks", from, ask, into);
    this.#reader = result.reader;
    // V8 weighs a thread's new buffers only when that thread makes one, which a transfer is not.
    // Without this, spent chunks pile up until a full collection.
    if (!into) new ArrayBuffer(1);
    return result;
  }

  /** The start of a stream waits for no turn, so a short one never does. */
  #inTurn<T>(trip: () => T): T | Promise<Awaited<T>> {
    const isLong = this.#taken > PIECE && this.#reader?.isPaged && this.#reader.state !== "ended";
    return isLong ? this.#turn.run(trip, this.#signal) : trip();
  }

  /** While other work waits for a helper, it reads only if the consumer `isWaiting` too. */
  #readAhead(isWaiting = false): Promise<void> | undefined {
    const size = this.#piece;
    const isWanted = size > 0 && size <= BLOCK && !this.#ahead && this.#ready.length < 2 &&
      this.#reader?.state === "flowing" && this.#reader.isPaged;
    if (!isWanted || (isBacklogged() && !isWaiting) || !claim()) return;
    // As in the kernel, it grows with what has been used, so a consumer that stops early wastes less.
    const chunks = Math.max(1, Math.floor(Math.min(BLOCK, this.#taken) / size));
    const ask = { size, chunks, used: this.#taken };
    this.#ahead = this.#read(ask).then(({ buffers, count }) => {
      if (count > 0) this.#ready.push(buffers.map((buffer) => new Uint8Array(buffer)));
      else unclaim();
      this.#ahead = undefined;
      this.#timer = this.#timer?.refresh() ?? setTimeout(() => this.#rest(), PATIENCE).unref();
      this.#readAhead();
    });
    this.#ahead.catch(unclaim);
    return this.#ahead;
  }

  #rest(): void {
    // A reader that is with a helper has just been used, or has failed.
    if (!this.#reader) return;
    this.#ready.splice(0).forEach(unclaim);
    Object.assign(this.#reader, { position: this.#reader.start + this.#taken, state: "flowing" });
  }

  #takeReady(pieces: Chunk[], size: number, into?: Chunk): Chunk {
    const piece = pieces[0]!;
    if (piece.length > size) pieces[0] = piece.subarray(size);
    else if (pieces.shift() && pieces.length === 0 && this.#ready.shift()) unclaim();
    const part = piece.subarray(0, size);
    into?.set(part);
    return into?.subarray(0, part.length) ??
      (part.length < piece.buffer.byteLength ? part.slice() : part);
  }

  /** Only a read that the consumer waits for finds the end, as one seen early may have moved. */
  async #takeFresh(size: number, into?: Chunk): Promise<Chunk> {
    const ask = { size, at: into?.byteOffset };
    let buffer = into?.buffer;
    // The open is tried alone if it must wait, as a failed trip would not bring the buffer back.
    if (into && !this.#reader) await patiently(() => this.#read({ size: 0 }), this.#signal);
    const chunk = await patiently(async () => {
      if (into && !this.#reader) return into.subarray(0, 0);
      const { buffers, count } = await this.#inTurn(() => this.#read(ask, buffer));
      if (into) buffer = buffers[0];
      if (count === 0 && this.#reader?.state === "waiting") return undefined;
      return new Uint8Array(buffers[0] ?? new ArrayBuffer(0), ask.at, count);
    }, this.#signal);
    this.isClosed = !this.#reader;
    return chunk;
  }

  async take(size: number, into?: Chunk): Promise<Chunk> {
    if (this.#ready.length === 0 && (this.#ahead || this.#piece > 0)) {
      await (this.#ahead ?? this.#inTurn(() => this.#readAhead(true)));
    }
    const pieces = this.#ready[0];
    const chunk = pieces ? this.#takeReady(pieces, size, into) : await this.#takeFresh(size, into);
    // A consumer that brings its own buffer is served in place, unless that is too small to pay.
    const isEager = this.#taken > 0 && !this.#signal.aborted && (!into || size < PIECE / 4);
    this.#piece = isEager ? size * Math.ceil(PIECE / size) : 0;
    this.#taken += chunk.length;
    this.#readAhead();
    return chunk;
  }

  async #stop(): Promise<Reader | undefined> {
    this.#piece = 0;
    await this.#ahead?.catch(ignore);
    clearTimeout(this.#timer);
    this.#ready.splice(0).forEach(unclaim);
    const reader = this.#reader;
    this.#reader = undefined;
    return reader;
  }

  close(used: number): Promise<void> {
    return this.#closing ??= this.#stop().then((reader) =>
      reader && perform("closeReader", reader, reader.start + used)
    );
  }

  async forget(): Promise<void> {
    const reader = await this.#stop();
    if (reader) await perform("forgetReader", reader);
  }
}
