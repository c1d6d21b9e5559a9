/**
 * Writes a file on the workers.
 *
 * A file of our own is written behind its producer. While one write is under way, the next chunks
 * are gathered in a block. So small chunks make few large writes, and yet none waits for more.
 *
 * A borrowed file is written at once, because its owner may sync it, or write to it, as soon as a
 * write has resolved. So is a pipe, which keeps only small writes in one piece. And so is a
 * file of the stand-ins, unless it is a temporary one, as `node:fs` writes each chunk as it comes.
 */
import { ignore } from "../async/abort.ts";
import { retryWhileBusy } from "../async/retry.ts";
import { SMALL_OUTPUT_BYTES } from "../core/io/small_output.ts";
import type { Writer } from "../core/io/writer.ts";
import type { DestinationOptions } from "../core/replace/destination.ts";
import { KiB, WINDOW_BYTES } from "../core/span.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { runOnWriter } from "../workers/small_output_queue.ts";
import { permittedDestination } from "./access.ts";
import { BLOCK_BYTES, releaseBlock, reserveBlock } from "./memory_blocks.ts";
import { Sink } from "./sink.ts";

/** What a stream gathers chunks in when the memory budget is used up. */
const SMALL_BLOCK_BYTES = 64 * KiB;
const MAX_SPARE_BLOCKS = 4;
/** A chunk of up to this size is appended by one system call, so no other appender can split it. */
const MAX_WHOLE_APPEND_BYTES = WINDOW_BYTES;

const spareBlocks: ArrayBuffer[] = [];

/** Chunks that wait to be written. */
interface Block {
  /** It loses its memory while a worker has it, and for good if that write fails. */
  buffer: ArrayBuffer;
  filled: number;
  readonly isReserved: boolean;
}

function allocateBlock(minBytes: number): Block {
  const isReserved = minBytes <= BLOCK_BYTES && reserveBlock();
  const buffer = isReserved
    ? spareBlocks.pop() ?? new ArrayBuffer(BLOCK_BYTES)
    : new ArrayBuffer(Math.max(SMALL_BLOCK_BYTES, minBytes));
  return { buffer, filled: 0, isReserved };
}

function roomIn({ buffer, filled }: Block): number {
  return buffer.byteLength - filled;
}

function freeBlock({ buffer, isReserved }: Block): void {
  if (!isReserved) return;
  releaseBlock();
  if (buffer.byteLength > 0 && spareBlocks.length < MAX_SPARE_BLOCKS) spareBlocks.push(buffer);
}

/** A sink that drops what it has written from the cache. */
export class WorkerSink extends Sink {
  readonly #options: DestinationOptions;
  #writesBehind = false;
  #appends = false;
  /** It is unset while a worker has it, and once the file is closed. */
  #writer: Writer | undefined;
  #filling: Block | undefined;
  /** The write that is under way. It stays set if it fails. */
  #writing: Promise<void> | undefined;

  constructor(file: CheckedFile, options: DestinationOptions) {
    super(file);
    this.#options = options;
  }

  protected async openFile(): Promise<number> {
    const options = this.#options;
    const pathOrFd = await permittedDestination(this.file, options);
    const open = (): Promise<Writer> => runOnWriter(this.stopper, "openWriter", pathOrFd, options);
    return this.#useWriter(await retryWhileBusy(open, this.stopper));
  }

  /** A small file takes one request, and so holds no descriptor while it waits for a worker. */
  protected override async writeWholeFile(bytes: Uint8Array): Promise<void> {
    if (bytes.length >= SMALL_OUTPUT_BYTES) return await super.writeWholeFile(bytes);
    const options = this.#options;
    const pathOrFd = await permittedDestination(this.file, options);
    const write = (): Promise<Writer | "written"> =>
      runOnWriter(
        this.stopper,
        "writeSmallFile",
        pathOrFd,
        options,
        new Uint8Array(bytes).buffer,
      );
    const writer = await retryWhileBusy(write, this.stopper);
    if (writer === "written") return;
    this.#useWriter(writer);
    await this.writeAndCommit(bytes);
  }

  #useWriter(writer: Writer): number {
    this.#writesBehind = writer.path !== undefined && !writer.mayBlock &&
      this.#options.method !== "open";
    this.#appends = writer.appends;
    this.#writer = writer;
    return writer.fd;
  }

  #takeWriter(): Writer {
    const writer = this.#writer!;
    this.#writer = undefined;
    return writer;
  }

  /** Resolves to the number of bytes written, or to undefined if a pipe is full. */
  async #tryWrite(block: Block, start: number): Promise<number | undefined> {
    const { buffer, filled } = block;
    const result = await runOnWriter(
      undefined,
      "writeBlock",
      this.#takeWriter(),
      buffer,
      start,
      filled,
    );
    this.#writer = result.writer;
    block.buffer = result.buffers[0]!;
    return result.bytesWritten || undefined;
  }

  async #writeBlock(block: Block): Promise<void> {
    try {
      let written = 0;
      while (written < block.filled) {
        written += await retryWhileBusy(() => this.#tryWrite(block, written), this.stopper);
      }
    } finally {
      freeBlock(block);
    }
  }

  /** Starts writing what has been gathered, unless a write is under way. */
  #flush(onError: (error: unknown) => void): void {
    const block = this.#filling;
    if (this.#writing || !block) return;
    this.#filling = undefined;
    this.#writing = this.#writeBlock(block).then(() => {
      this.#writing = undefined;
      this.#flush(onError);
    });
    this.#writing.catch(onError);
  }

  /** Copies a chunk into blocks. It starts a write only when a block is full. */
  async #gather(bytes: Uint8Array, onError: (error: unknown) => void): Promise<void> {
    const staysWhole = this.#appends && bytes.length <= MAX_WHOLE_APPEND_BYTES;
    const minRoom = staysWhole ? bytes.length : 1;
    let copied = 0;
    while (copied < bytes.length) {
      if (this.#filling && roomIn(this.#filling) < minRoom) {
        await (this.#writing ?? this.#flush(onError));
      }
      this.#filling ??= allocateBlock(minRoom);
      const block = this.#filling;
      const part = bytes.subarray(copied, copied + roomIn(block));
      new Uint8Array(block.buffer).set(part, block.filled);
      block.filled += part.length;
      copied += part.length;
    }
  }

  protected async writeBytes(bytes: Uint8Array, onError: (error: unknown) => void): Promise<void> {
    const listener = this.#writesBehind ? onError : ignore;
    await this.#gather(bytes, listener);
    this.#flush(listener);
    if (!this.#writesBehind) await this.#drain();
  }

  async #drain(): Promise<void> {
    while (this.#writing) await this.#writing;
  }

  protected async commitFile(): Promise<void> {
    await this.#drain();
    const { temporaryPath, options } = this.#writer!;
    if (temporaryPath !== undefined) {
      // The waiting is done first, so that an abort during it still leaves the old file.
      const step = options.sync ? "close" : "drop";
      this.#writer = await runOnWriter(undefined, "finishWriter", this.#takeWriter(), step);
      this.stopper.throwIfAborted();
    }
    await runOnWriter(undefined, "finishWriter", this.#takeWriter(), "commit");
  }

  protected async abandonFile(): Promise<void> {
    await this.#drain().catch(ignore);
    if (this.#filling) freeBlock(this.#filling);
    this.#filling = undefined;
    if (this.#writer) await runOnWriter(undefined, "abandonWriter", this.#takeWriter());
  }

  async forget(): Promise<void> {
    if (this.file.path !== undefined) await this.abandon();
  }
}
