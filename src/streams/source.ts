/** The reading end of a stream or a copy. */
import { ignore } from "../abort.ts";
import { explain } from "../error.ts";
import type { Target } from "../file_ref.ts";
import { SystemFailure } from "../sys/errno.ts";
import { run } from "../sys/task.ts";
import { BLOCK, type BlockPair, returnBlocks, takeBlocks } from "./blocks.ts";
import type { Facts } from "./channel.ts";
import { type OpenChannel, openChannel } from "./open_channel.ts";
import { ReadSweeper } from "./read_sweeper.ts";
import { Window } from "./window.ts";

/** Bytes that are valid until the next are asked for. */
export interface Piece {
  readonly bytes: Uint8Array;
  /** The read gave less than was asked, so more may be long in coming. */
  readonly isShort: boolean;
}

/** A file being read, with the window that tidies up behind. */
export class Source {
  readonly facts: Facts;
  /** Null if reads use, and move, the file's own position. */
  readonly start: number | null;
  readonly #channel: OpenChannel;
  readonly #target: Target;
  readonly #movesPosition: boolean;
  readonly #blocks: BlockPair = takeBlocks();
  readonly #sweeper: ReadSweeper | undefined;
  readonly #window: Window | undefined;
  #position: number;

  /** Starts at `offset`, or else at the file's position. The signal ends any wait for data. */
  static async open(target: Target, offset: number | null, signal: AbortSignal): Promise<Source> {
    let channel: OpenChannel | undefined;
    try {
      channel = await openChannel(target, "read", signal);
      if (channel.facts.kind === "directory") throw new SystemFailure("EISDIR", "read");
      return new Source(
        channel,
        target,
        offset ?? await channel.seek(0, "current"),
        offset === null,
      );
    } catch (error) {
      await channel?.close().catch(ignore);
      throw explain(error, "read", target);
    }
  }

  private constructor(channel: OpenChannel, target: Target, start: number | null, moves: boolean) {
    const { facts, paged, ownFd } = channel;
    this.facts = facts;
    this.start = start;
    this.#channel = channel;
    this.#target = target;
    this.#movesPosition = moves && start !== null && ownFd === undefined;
    this.#position = start ?? 0;
    if (!paged || paged.storage === "memory" || start === null) return;
    this.#sweeper = new ReadSweeper(paged, facts.identity, ownFd !== undefined);
    this.#window = new Window(this.#sweeper, start);
  }

  async #read(size: number): Promise<Piece> {
    const into = this.#blocks.reverse()[0]!.subarray(0, size);
    try {
      const count = this.#sweeper
        ? await run(this.#sweeper.read(into, this.#position))
        : await this.#channel.read(into, this.start === null ? null : this.#position);
      this.#position += count;
      await this.#window?.advance(this.#position);
      return { bytes: into.subarray(0, count), isShort: count < size };
    } catch (error) {
      throw explain(error, "read", this.#target);
    }
  }

  /**
   * Reads up to `length` bytes. It begins with reads of `unit` bytes and no lookahead, and the reads
   * grow only while the consumer has to wait for them.
   */
  async *pieces(length: number, unit: number): AsyncGenerator<Piece, void> {
    // What is read ahead from a pipe could not be put back.
    const looksAhead = this.start !== null && this.#channel.paged !== undefined;
    let size = Math.min(unit, BLOCK);
    let done = 0;
    let isReading = false;
    const next = (): Promise<Piece> => {
      isReading = true;
      return this.#read(Math.min(length - done, size)).finally(() => isReading = false);
    };
    let ahead: Promise<Piece> | undefined;
    try {
      while (done < length) {
        if (isReading && size * 2 <= Math.min(done, BLOCK)) size *= 2;
        let piece = await ahead;
        // An end that was seen early may have moved since.
        if (!piece?.bytes.length) piece = await next();
        if (piece.bytes.length === 0) return;
        done += piece.bytes.length;
        const isEager = looksAhead && !piece.isShort && done > unit && done < length;
        ahead = isEager ? next() : undefined;
        ahead?.catch(ignore);
        yield piece;
      }
    } finally {
      await ahead?.catch(ignore);
    }
  }

  /** Passes over a hole, if one comes next. Gives its length, and that of the data after it. */
  async skipHole(): Promise<[hole: number, data: number]> {
    const from = this.#position;
    const { size } = this.facts;
    const found = from < size ? await this.#channel.seek(from, "data") : null;
    if (found === null) return [0, Infinity];
    // With no more data, the hole runs to the end, wherever that is by now.
    const data = found === Infinity ? await this.#channel.seek(0, "end") ?? from : found;
    const hole = await this.#channel.seek(data, "hole") ?? size;
    this.#position = Math.max(from, data);
    return [this.#position - from, hole < size && hole > data ? hole - data : Infinity];
  }

  /** Tidies the cache, and leaves a borrowed file's position after the bytes that were used. */
  async close(used: number): Promise<void> {
    try {
      await this.#window?.finish(this.#position);
      if (this.#movesPosition) await this.#channel.seek(this.start! + used, "start");
      // Other kinds of file may have a read still under way.
      if (this.#channel.paged) returnBlocks(this.#blocks);
    } catch (error) {
      throw explain(error, "read", this.#target);
    } finally {
      await this.#channel.close().catch(ignore);
    }
  }
}
