/** Reads a file through the helpers, and ahead of its consumer while there is memory to spare. */
import { clearTimeout, setTimeout } from "node:timers";
import type { Ref } from "../core/file.ts";
import type { Reader, Reading } from "../core/reader.ts";
import { perform } from "../helper/pool.ts";
import { ignore, patiently } from "../helper/waiting.ts";
import { BLOCK, returnBlock, spareBlock, takeBlock } from "./blocks.ts";
import type { Flow, Source } from "./ends.ts";

/** A consumer that has not read for this many milliseconds loses what was read ahead for it. */
const PATIENCE = 1000;

interface Piece {
  readonly block: ArrayBuffer;
  readonly count: number;
  at: number;
}

/** A source that leaves the cache as it was. */
export class HelperSource implements Source {
  readonly #reading: () => Reading;
  readonly #signal: AbortSignal;
  readonly #pieces: Piece[] = [];
  /** Unset before the file is opened, after it is closed, and while it is with a helper. */
  #reader: Reader | undefined;
  /** The read ahead that is under way. It stays set if it fails. */
  #ahead: Promise<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #closing: Promise<void> | undefined;
  #taken = 0;
  #isEager = false;

  /** `refOf` is called when the file is first needed. */
  constructor(refOf: () => Ref, offset: number | null, length: number, signal: AbortSignal) {
    this.#reading = () => ({ ref: refOf(), offset, length });
    this.#signal = signal;
  }

  async #read(block: ArrayBuffer, size: number, mayClose: boolean): Promise<Piece> {
    try {
      this.#signal.throwIfAborted();
      const from = this.#reader ?? this.#reading();
      this.#reader = undefined;
      const read = await perform("readBlock", from, block, { size, used: this.#taken, mayClose });
      this.#reader = read.reader;
      return { block: read.block, count: read.count, at: 0 };
    } catch (error) {
      returnBlock(block);
      throw error;
    }
  }

  #readAhead(): void {
    const isWanted = this.#isEager && !this.#ahead && this.#pieces.length < 2 &&
      this.#reader?.state === "flowing" && this.#reader.isPaged;
    const block = isWanted && spareBlock();
    if (!block) return;
    // Reads that end on a multiple of the block let the kernel keep to large folios.
    this.#ahead = this.#read(block, BLOCK - this.#reader!.position % BLOCK, false).then((piece) => {
      if (piece.count > 0) this.#pieces.push(piece);
      else returnBlock(piece.block);
      this.#ahead = undefined;
      this.#readAhead();
    });
    this.#ahead.catch(ignore);
    this.#timer = this.#timer?.refresh() ?? setTimeout(() => this.#rest(), PATIENCE).unref();
  }

  #rest(): void {
    if (!this.#reader) return void (this.#pieces.length > 0 && this.#timer!.refresh());
    for (const { block } of this.#pieces.splice(0)) returnBlock(block);
    Object.assign(this.#reader, { position: this.#reader.start + this.#taken, state: "flowing" });
  }

  async take(most: number, use: (bytes: Uint8Array, flow: Flow) => void): Promise<void> {
    if (this.#pieces.length === 0 && this.#ahead) await this.#ahead;
    let flow: Flow = "flowing";
    // Only a read that the consumer waits for finds the end, as one seen early may have moved.
    const piece = this.#pieces[0] ?? await patiently(async () => {
      const piece = await this.#read(await takeBlock(), Math.min(most, BLOCK), true);
      const reader = this.#reader;
      flow = !reader
        ? "closed"
        : reader.isPaged && reader.state === "flowing"
        ? "flowing"
        : "short";
      if (piece.count > 0 || reader?.state !== "waiting") return piece;
      returnBlock(piece.block);
    }, this.#signal);

    const bytes = new Uint8Array(piece.block, piece.at, Math.min(most, piece.count - piece.at));
    this.#isEager = this.#taken > 0;
    this.#taken += bytes.length;
    try {
      use(bytes, flow);
    } finally {
      if ((piece.at += bytes.length) === piece.count) {
        this.#pieces.shift();
        returnBlock(piece.block);
      }
    }
    this.#readAhead();
  }

  async #stop(): Promise<Reader | undefined> {
    this.#isEager = false;
    await this.#ahead?.catch(ignore);
    clearTimeout(this.#timer);
    for (const { block } of this.#pieces.splice(0)) returnBlock(block);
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
