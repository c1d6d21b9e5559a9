/** Reads a file where libc cannot be used. It moves the bytes and gives no advice. */
import fs from "node:fs";
import { promisify } from "node:util";
import { ignore } from "../async/abort.ts";
import { requireNotShrunk } from "../core/io/copy.ts";
import type { CopySource } from "../core/replace/permissions.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { callRuntime, hasCode, SystemError } from "../sys/errno.ts";
import { ABI } from "../sys/ffi/abi.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { type RuntimeFile, runtimePathOf, toRuntimeFile } from "./runtime_file.ts";
import type { Chunk, Source } from "./source_and_sink.ts";

async function openForReading(path: string): Promise<number> {
  const open = (flags: number): Promise<number> =>
    callRuntime("open", () => promisify(fs.open)(fsPath(path), fs.constants.O_RDONLY | flags));
  try {
    return await open(ABI?.O_NOATIME ?? 0);
  } catch (error) {
    // Only a file's owner may ask for O_NOATIME.
    if (!hasCode(error, "EPERM")) throw error;
    return await open(0);
  }
}

/** A source that reads with the runtime's own functions. */
export class RuntimeSource implements Source {
  readonly #checked: CheckedFile;
  readonly #offset: number | null;
  readonly #length: number;
  readonly #signal: AbortSignal | undefined;
  #file: RuntimeFile | undefined;
  #ownFd: number | undefined;
  #bytesRead = 0;

  constructor(file: CheckedFile, offset: number | null, length: number, signal?: AbortSignal) {
    this.#checked = file;
    this.#offset = offset;
    this.#length = length;
    this.#signal = signal;
  }

  /** Opens the file, and describes it. */
  async open(): Promise<CopySource> {
    const { fd = -1, denoFile } = this.#checked;
    const path = runtimePathOf(this.#checked);
    if (path !== undefined) this.#ownFd = await openForReading(path);
    this.#file = toRuntimeFile(denoFile ?? this.#ownFd ?? fd, this.#signal);
    const stat = this.#file.stat();
    if (stat.kind === "directory") throw new SystemError("EISDIR", "read");
    return { fd: this.#ownFd ?? fd, stat, times: stat };
  }

  /** Reads into a buffer, and resolves to the part of it that was filled. */
  async readInto(buffer: Chunk): Promise<Chunk> {
    if (!this.#file) await this.open();
    const into = buffer.subarray(0, this.#length - this.#bytesRead);
    const offset = this.#offset === null ? null : this.#offset + this.#bytesRead;
    const count = into.length === 0 ? 0 : await this.#file!.read(into, offset);
    this.#bytesRead += count;
    return into.subarray(0, count);
  }

  async read(size: number): Promise<Chunk> {
    const chunk = await this.readInto(
      new Uint8Array(Math.min(size, this.#length - this.#bytesRead)),
    );
    return chunk.length < chunk.buffer.byteLength ? chunk.slice() : chunk;
  }

  /** Throws if the file has been read to an end that came early. `opened` is what `open` gave. */
  requireNotShrunk(opened: CopySource): void {
    const now = this.#file!.stat();
    // A borrowed file may have been read from the middle.
    const position = this.#ownFd === undefined ? now.size : this.#bytesRead;
    requireNotShrunk(opened, position, () => now);
  }

  async close(): Promise<void> {
    const fd = this.#ownFd;
    this.#ownFd = undefined;
    if (fd !== undefined) await promisify(fs.close)(fd).catch(ignore);
  }

  forget(): Promise<void> {
    return this.close();
  }
}
