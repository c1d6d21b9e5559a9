/** Reads a file where libc cannot be used. It moves the bytes and gives no advice. */
import fs from "node:fs";
import { promisify } from "node:util";
import { ignore } from "../async/abort.ts";
import { requireNotShrunk } from "../core/io/copy.ts";
import type { CopySource } from "../core/replace/permissions.ts";
import { whileOpen } from "../input/borrowed_file.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { callRuntime, hasCode, SystemError } from "../sys/errno.ts";
import { ABI } from "../sys/ffi/abi.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { type RuntimeFile, runtimePathOf, toRuntimeFile } from "./runtime_file.ts";
import { type Chunk, Source } from "./source.ts";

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
export class RuntimeSource extends Source {
  /** It finds the end only by a read that gives nothing. */
  readonly isAtEnd = false;
  readonly #checked: CheckedFile;
  readonly #offset: number | null;
  readonly #length: number;

  #file: RuntimeFile | undefined;
  #ownFd: number | undefined;
  #bytesRead = 0;

  constructor(file: CheckedFile, offset: number | null, length: number) {
    super();
    this.#checked = file;
    this.#offset = offset;
    this.#length = length;
  }

  /** Opens the file, and describes it. */
  async open(): Promise<CopySource> {
    const { fd = -1, denoFile } = this.#checked;
    const path = runtimePathOf(this.#checked);
    if (path !== undefined) this.#ownFd = await openForReading(path);
    this.#file = toRuntimeFile(denoFile ?? this.#ownFd ?? fd, this.stopper);
    const stat = this.#file.stat();
    if (stat.kind === "directory") throw new SystemError("EISDIR", "read");
    return { fd: this.#ownFd ?? fd, stat, times: stat };
  }

  protected nextChunk(size: number): Promise<Chunk> {
    return whileOpen(this.#checked, "read", () => this.#readChunk(size));
  }

  async #readChunk(size: number): Promise<Chunk> {
    if (!this.#file) await this.open();
    const into = new Uint8Array(Math.min(size, this.#length - this.#bytesRead));
    const offset = this.#offset === null ? null : this.#offset + this.#bytesRead;
    const count = into.length === 0 ? 0 : await this.#file!.read(into, offset);
    this.#bytesRead += count;
    return count < into.length ? into.slice(0, count) : into;
  }

  /** Throws if the file has been read to an end that came early. `opened` is what `open` gave. */
  requireNotShrunk(opened: CopySource): void {
    const now = this.#file!.stat();
    // A borrowed file may have been read from the middle.
    const position = this.#ownFd === undefined ? now.size : this.#bytesRead;
    requireNotShrunk(opened, position, () => now);
  }

  protected async closeFile(): Promise<void> {
    const fd = this.#ownFd;
    this.#ownFd = undefined;
    if (fd !== undefined) await promisify(fs.close)(fd).catch(ignore);
  }

  forget(): Promise<void> {
    return this.close();
  }
}
