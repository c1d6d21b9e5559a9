/** The writing end of a stream or a copy. */
import { ignore } from "../abort.ts";
import { SystemFailure } from "../sys/errno.ts";
import { truncate } from "../sys/io.ts";
import { hasPages } from "../sys/stat.ts";
import { run } from "../sys/task.ts";
import type { OpenChannel } from "./open_channel.ts";
import { Window } from "./window.ts";
import { WriteSweeper } from "./write_sweeper.ts";

/** A file being written, with the window that tidies up behind. */
export class Sink {
  readonly channel: OpenChannel;
  #window: Window | undefined;
  #position = 0;
  #closing: Promise<void> | undefined;

  constructor(channel: OpenChannel) {
    this.channel = channel;
  }

  /** Writes all of the bytes. */
  async write(bytes: Uint8Array): Promise<void> {
    const { paged } = this.channel;
    while (bytes.length > 0) {
      const [count, position] = await this.channel.write(bytes);
      if (count === 0) throw new SystemFailure("ENOSPC", "write");
      bytes = bytes.subarray(count);
      if (!paged || position < count) continue;
      this.#window ??= new Window(new WriteSweeper(paged, position - count), position - count);
      await this.#window.advance(this.#position = position);
    }
  }

  /** Whether {@linkcode skip} can be used: only at the end of a file does skipping leave zeros. */
  async canSkip(): Promise<boolean> {
    const { kind, size } = this.channel.facts;
    return kind === "file" && (await this.channel.seek(0, "current") ?? -1) >= size;
  }

  /** Leaves a hole. */
  async skip(length: number): Promise<void> {
    const position = await this.channel.seek(length, "current");
    if (position === null) throw new SystemFailure("EFBIG", "lseek");
    await run(truncate(this.channel.paged!.fd, position));
  }

  /** Tidies the cache, syncs if asked, and closes the file. Only the first call does anything. */
  close(sync: boolean): Promise<void> {
    return this.#closing ??= this.#close(sync);
  }

  async #close(sync: boolean): Promise<void> {
    try {
      await this.#window?.finish(this.#position);
      const { kind } = this.channel.facts;
      if (sync && (hasPages(kind) || kind === "special file")) await this.channel.sync();
    } catch (error) {
      await this.channel.close().catch(ignore);
      throw error;
    }
    await this.channel.close();
  }
}
