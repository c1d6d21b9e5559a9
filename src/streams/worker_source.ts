/**
 * Reads a file on the workers.
 *
 * Once the consumer has asked for a second chunk, the source reads early: it keeps up to two blocks
 * of chunks ready, so that the worker reads while the consumer works. Each block comes out of the
 * memory budget. Reading early is left out when the budget is used up, or when other requests wait
 * for a worker. A consumer that rests for a second loses its ready chunks, which are then read again.
 */
import { clearTimeout, setTimeout } from "node:timers";
import { ignore } from "../async/abort.ts";
import { retryWhileBusy } from "../async/retry.ts";
import type { ReadRequest, ReadResult } from "../core/io/read_chunks.ts";
import type { Reader, ReaderOptions } from "../core/io/reader.ts";
import { releaseLookAhead } from "../core/pages/look_ahead.ts";
import { isPoolBacklogged, runOnWorker } from "../workers/pool.ts";
import { BLOCK_BYTES, releaseBlock, reserveBlock } from "./memory_budget.ts";
import { ReadSlot } from "./read_slot.ts";
import type { Chunk, Source } from "./source_and_sink.ts";

const REST_AFTER_MS = 1000;
const MAX_READY_BLOCKS = 2;
/** Each buffer that a worker sends has a cost, so smaller chunks are cut from one of this size. */
const MIN_BUFFER_BYTES = BLOCK_BYTES / 4;
/** A consumer's own buffer is filled in place, unless it is smaller than this. */
const MIN_IN_PLACE_BYTES = MIN_BUFFER_BYTES / 4;

/** A source that leaves the cache as it was. */
export class WorkerSource implements Source {
  isClosed = false;
  readonly #getOptions: () => ReaderOptions;
  readonly #signal: AbortSignal;
  readonly #slot = new ReadSlot();
  /** The blocks that have been read early. Each is a list of buffers. */
  readonly #readyBlocks: Chunk[][] = [];
  /** It is unset before the file is opened, after it is closed, and while a worker has it. */
  #reader: Reader | undefined;
  /** The early read that is under way. It stays set if it fails. */
  #earlyRead: Promise<void> | undefined;
  /** The size of the buffers to read early, or 0 for none. */
  #earlyBufferBytes = 0;
  #restTimer: ReturnType<typeof setTimeout> | undefined;
  #closing: Promise<void> | undefined;
  #consumed = 0;

  /** `getOptions` is called when the file is first needed, as it may ask for permission. */
  constructor(getOptions: () => ReaderOptions, signal: AbortSignal) {
    this.#getOptions = getOptions;
    this.#signal = signal;
  }

  async #request(request: ReadRequest, into?: ArrayBuffer): Promise<ReadResult> {
    const from = this.#reader ?? this.#getOptions();
    this.#reader = undefined;
    const result = await runOnWorker("readChunks", from, request, into);
    this.#reader = result.reader;
    if (this.#reader?.lookAhead.reserved) this.#restartRestTimer();
    // V8 weighs a thread's new buffers only when that thread makes one, which a transfer is not.
    // Without this line, spent chunks pile up until a full collection.
    if (!into) new ArrayBuffer(1);
    return result;
  }

  /** The start of a stream needs no slot, so a short stream never waits for one. */
  #inSlot<T>(read: () => T): T | Promise<Awaited<T>> {
    const reader = this.#reader;
    const isLong = this.#consumed > MIN_BUFFER_BYTES && reader?.isSeekable &&
      reader.state !== "ended";
    return isLong ? this.#slot.run(read, this.#signal) : read();
  }

  #canReadEarly(): boolean {
    const size = this.#earlyBufferBytes;
    const hasRoom = !this.#earlyRead && this.#readyBlocks.length < MAX_READY_BLOCKS;
    const hasMore = this.#reader?.state === "flowing" && this.#reader.isSeekable;
    return size > 0 && size <= BLOCK_BYTES && hasRoom && hasMore;
  }

  /** Starts an early read if it may. While the pool is behind, it may only if the consumer waits. */
  #readEarly(isConsumerWaiting = false): Promise<void> | undefined {
    if (!this.#canReadEarly() || (isPoolBacklogged() && !isConsumerWaiting)) return undefined;
    if (!reserveBlock()) return undefined;
    const size = this.#earlyBufferBytes;
    // The amount grows with what has been used, so a consumer that stops early wastes little.
    const chunks = Math.max(1, Math.floor(Math.min(BLOCK_BYTES, this.#consumed) / size));
    const reading = this.#request({ size, chunks, consumed: this.#consumed });
    this.#earlyRead = reading.then((result) => this.#onEarlyRead(result));
    this.#earlyRead.catch(releaseBlock);
    return this.#earlyRead;
  }

  #onEarlyRead({ buffers, bytesRead }: ReadResult): void {
    if (bytesRead > 0) this.#readyBlocks.push(buffers.map((buffer) => new Uint8Array(buffer)));
    else releaseBlock();
    this.#earlyRead = undefined;
    this.#restartRestTimer();
    this.#readEarly();
  }

  #restartRestTimer(): void {
    if (this.#restTimer) this.#restTimer.refresh();
    else this.#restTimer = setTimeout(() => this.#rest(), REST_AFTER_MS).unref();
  }

  #discardReadyBlocks(): void {
    this.#readyBlocks.splice(0).forEach(releaseBlock);
  }

  /** Gives up what is held for a consumer that has stopped asking, so that others can have it. */
  #rest(): void {
    const reader = this.#reader;
    // A reader that a worker has was just used, or has failed.
    if (!reader) return;
    releaseLookAhead(reader.lookAhead);
    this.#discardReadyBlocks();
    reader.position = reader.start + this.#consumed;
    reader.state = "flowing";
  }

  /** Takes up to `size` bytes off the front of what has been read early. */
  #takeReady(size: number, into?: Chunk): Chunk {
    const buffers = this.#readyBlocks[0]!;
    const first = buffers[0]!;
    if (first.length > size) buffers[0] = first.subarray(size);
    else buffers.shift();
    if (buffers.length === 0) {
      this.#readyBlocks.shift();
      releaseBlock();
    }
    const part = first.subarray(0, size);
    if (into) {
      into.set(part);
      return into.subarray(0, part.length);
    }
    // A chunk's whole buffer goes to the consumer, so a part of one has to be copied.
    return part.length < first.buffer.byteLength ? part.slice() : part;
  }

  /** Only a read that the consumer waits for finds the end, as an end seen early may have moved. */
  async #readNow(size: number, into?: Chunk): Promise<Chunk> {
    const request = { size, byteOffset: into?.byteOffset };
    let buffer = into?.buffer;
    // The file is opened apart, because a request that fails would not bring the buffer back.
    if (into && !this.#reader) await retryWhileBusy(() => this.#request({ size: 0 }), this.#signal);
    const chunk = await retryWhileBusy(async () => {
      if (into && !this.#reader) return into.subarray(0, 0);
      const { buffers, bytesRead } = await this.#inSlot(() => this.#request(request, buffer));
      if (into) buffer = buffers[0];
      if (bytesRead === 0 && this.#reader?.state === "waiting") return undefined;
      return new Uint8Array(buffers[0] ?? new ArrayBuffer(0), request.byteOffset, bytesRead);
    }, this.#signal);
    this.isClosed = !this.#reader;
    return chunk;
  }

  async read(size: number, into?: Chunk): Promise<Chunk> {
    if (this.#readyBlocks.length === 0 && (this.#earlyRead || this.#earlyBufferBytes > 0)) {
      await (this.#earlyRead ?? this.#inSlot(() => this.#readEarly(true)));
    }
    const isReady = this.#readyBlocks.length > 0;
    const chunk = isReady ? this.#takeReady(size, into) : await this.#readNow(size, into);

    const isInPlace = into !== undefined && size >= MIN_IN_PLACE_BYTES;
    const wantsEarlyReads = this.#consumed > 0 && !isInPlace && !this.#signal.aborted;
    this.#earlyBufferBytes = wantsEarlyReads ? size * Math.ceil(MIN_BUFFER_BYTES / size) : 0;
    this.#consumed += chunk.length;
    this.#readEarly();
    return chunk;
  }

  /** Stops reading early, and hands over the reader if the file is still open. */
  async #stop(): Promise<Reader | undefined> {
    this.#earlyBufferBytes = 0;
    await this.#earlyRead?.catch(ignore);
    clearTimeout(this.#restTimer);
    this.#discardReadyBlocks();
    const reader = this.#reader;
    this.#reader = undefined;
    return reader;
  }

  async #close(consumed: number): Promise<void> {
    const reader = await this.#stop();
    if (reader) await runOnWorker("closeReader", reader, reader.start + consumed);
  }

  close(consumed: number): Promise<void> {
    this.#closing ??= this.#close(consumed);
    return this.#closing;
  }

  async forget(): Promise<void> {
    const reader = await this.#stop();
    if (reader) await runOnWorker("forgetReader", reader);
  }
}
