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
import { accountFor } from "../cache/file_records.ts";
import type { ReadRequest, ReadResult } from "../core/io/read_chunks.ts";
import type { Reader, ReaderOptions } from "../core/io/reader.ts";
import { type BorrowedFile, holdOpen } from "../input/borrowed_file.ts";
import { SystemError } from "../sys/errno.ts";
import { isPoolBacklogged, runOnWorker } from "../workers/pool.ts";
import { readFirst } from "./first_read.ts";
import { BLOCK_BYTES, releaseBlock, reserveBlock } from "./memory_blocks.ts";
import { ReadSlot } from "./read_slot.ts";
import { type Chunk, Source } from "./source.ts";

const REST_AFTER_MS = 1000;
const MAX_READY_BLOCKS = 2;
/** Each buffer that a worker sends has a cost, so smaller chunks are cut from one of this size. */
const MIN_BUFFER_BYTES = BLOCK_BYTES / 4;

/** Where the file's reader is. */
type ReaderState =
  | { readonly kind: "unopened" }
  | { readonly kind: "idle"; readonly reader: Reader }
  /** A worker has it. */
  | { readonly kind: "lent" }
  /** The end was met, a read failed, or the source was closed. */
  | { readonly kind: "closed" };

/** A source that leaves the cache as it was. */
export class WorkerSource extends Source {
  readonly #options: ReaderOptions;
  readonly #borrowed: BorrowedFile;
  readonly #slot = new ReadSlot();
  /** The blocks that have been read early. Each is a list of buffers. */
  readonly #readyBlocks: Chunk[][] = [];
  #state: ReaderState = { kind: "unopened" };
  /** Work that no consumer has asked for: an early read, or a rest. It stays set if it fails. */
  #background: Promise<void> | undefined;
  /** The size of the buffers to read early, or 0 for none. */
  #earlyBufferBytes = 0;
  #restTimer: ReturnType<typeof setTimeout> | undefined;
  #isConsumerWaiting = false;
  /** The bytes that have been handed out. */
  #taken = 0;

  /** `borrowed` is held open during each request. */
  constructor(options: ReaderOptions, borrowed: BorrowedFile = {}) {
    super();
    this.#borrowed = borrowed;
    this.#options = options;
  }

  get isAtEnd(): boolean {
    // An early read that has failed closes the file, and its error is still to be met.
    return this.#state.kind === "closed" && !this.#background;
  }

  /** The bytes that the file had to give when it was opened, as far as a read has shown that. */
  expectedBytes = 0;

  get #idleReader(): Reader | undefined {
    return this.#state.kind === "idle" ? this.#state.reader : undefined;
  }

  /** Gives the reader to a worker for one call, whose result has it again unless it was closed. */
  async #lend<Result extends { reader?: Reader }>(call: () => Promise<Result>): Promise<Result> {
    const release = holdOpen(this.#borrowed);
    if (!release) throw new SystemError("EBADF", "read");
    const wasOpen = this.#state.kind === "idle";
    this.#state = { kind: "lent" };
    try {
      const result = await call();
      this.#state = result.reader ? { kind: "idle", reader: result.reader } : { kind: "closed" };
      return result;
    } catch (error) {
      this.#state = { kind: wasOpen ? "closed" : "unopened" };
      throw error;
    } finally {
      release();
    }
  }

  async #request(request: ReadRequest): Promise<ReadResult> {
    const reader = this.#idleReader;
    const result = await this.#lend(() =>
      reader
        ? runOnWorker("readChunks", reader, request)
        : readFirst(this.#options, request, this.stopper)
    );
    if (result.reader?.isSeekable) {
      this.expectedBytes = result.reader.firstSize - result.reader.start;
      this.#restartRestTimer();
    }
    // V8 weighs a thread's new buffers only when that thread makes one, which a transfer is not.
    // Without this line, spent chunks pile up until a full collection.
    new ArrayBuffer(1);
    return result;
  }

  /** The start of a stream needs no slot, so a short stream never waits for one. */
  #inSlot<T>(read: () => T): T | Promise<Awaited<T>> {
    const reader = this.#idleReader;
    const isLong = this.#taken > MIN_BUFFER_BYTES && reader?.isSeekable &&
      reader.state !== "ended";
    return isLong ? this.#slot.run(read, this.stopper) : read();
  }

  #canReadEarly(): boolean {
    const size = this.#earlyBufferBytes;
    const reader = this.#idleReader;
    const hasRoom = !this.#background && this.#readyBlocks.length < MAX_READY_BLOCKS;
    const hasMore = reader?.state === "flowing" && reader.isSeekable;
    return size > 0 && size <= BLOCK_BYTES && hasRoom && hasMore;
  }

  /** Starts an early read if it may. While the pool is behind, it may only if the consumer waits. */
  #readEarly(isConsumerWaiting = false): Promise<void> | undefined {
    if (!this.#canReadEarly() || (isPoolBacklogged() && !isConsumerWaiting)) return undefined;
    if (!reserveBlock()) return undefined;
    const size = this.#earlyBufferBytes;
    // The amount grows with what has been used, so a consumer that stops early wastes little.
    const chunks = Math.max(1, Math.floor(Math.min(BLOCK_BYTES, this.#taken) / size));
    const reading = this.#request({ size, chunks, consumed: this.#taken });
    this.#background = reading.then((result) => this.#onEarlyRead(result));
    this.#background.catch(releaseBlock);
    return this.#background;
  }

  #onEarlyRead({ buffers, bytesRead }: ReadResult): void {
    if (bytesRead > 0) this.#readyBlocks.push(buffers.map((buffer) => new Uint8Array(buffer)));
    else releaseBlock();
    this.#background = undefined;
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
    const reader = this.#idleReader;
    if (!reader || this.#isConsumerWaiting) return;
    this.#discardReadyBlocks();
    const resting = this.#lend(() => runOnWorker("restReader", reader, reader.start + this.#taken));
    this.#background = resting.then(() => {
      this.#background = undefined;
    });
    this.#background.catch(ignore);
  }

  /** Takes up to `size` bytes off the front of what has been read early. */
  #takeReady(size: number): Chunk {
    const buffers = this.#readyBlocks[0]!;
    const first = buffers[0]!;
    if (first.length > size) buffers[0] = first.subarray(size);
    else buffers.shift();
    if (buffers.length === 0) {
      this.#readyBlocks.shift();
      releaseBlock();
    }
    return first.subarray(0, size);
  }

  /** Only a read that the consumer waits for finds the end, as an end seen early may have moved. */
  #readNow(size: number): Promise<Chunk> {
    return retryWhileBusy(async () => {
      const { buffers, bytesRead, reader } = await this.#inSlot(() => this.#request({ size }));
      if (bytesRead === 0 && reader?.state === "waiting") return undefined;
      return new Uint8Array(buffers[0] ?? new ArrayBuffer(0));
    }, this.stopper);
  }

  async #takeOrRead(size: number): Promise<Chunk> {
    if (this.#readyBlocks.length === 0 && (this.#background || this.#earlyBufferBytes > 0)) {
      await (this.#background ?? this.#inSlot(() => this.#readEarly(true)));
    }
    if (this.#readyBlocks.length > 0) return this.#takeReady(size);
    return await this.#readNow(size);
  }

  protected async nextChunk(size: number): Promise<Chunk> {
    if (this.isAtEnd) return new Uint8Array(0);
    this.#isConsumerWaiting = true;
    const chunk = await this.#takeOrRead(size);
    this.#isConsumerWaiting = false;

    const wantsEarlyReads = this.#taken > 0 && !this.stopper.aborted;
    this.#earlyBufferBytes = wantsEarlyReads ? size * Math.ceil(MIN_BUFFER_BYTES / size) : 0;
    this.#taken += chunk.length;
    accountFor(chunk.length);
    this.#readEarly();
    return chunk;
  }

  /** Stops reading early, and hands over the reader if the file is still open. */
  async #stop(): Promise<Reader | undefined> {
    this.#earlyBufferBytes = 0;
    clearTimeout(this.#restTimer);
    await this.#background?.catch(ignore);
    clearTimeout(this.#restTimer);
    this.#discardReadyBlocks();
    const reader = this.#idleReader;
    this.#state = { kind: "closed" };
    return reader;
  }

  protected async closeFile(consumed: number): Promise<void> {
    const reader = await this.#stop();
    if (!reader) return;
    const release = holdOpen(this.#borrowed);
    if (release) await runOnWorker("closeReader", reader, reader.start + consumed).finally(release);
    else await runOnWorker("forgetReader", reader);
  }

  async forget(): Promise<void> {
    const reader = await this.#stop();
    if (reader) await runOnWorker("forgetReader", reader);
  }
}
