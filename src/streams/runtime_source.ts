/** The ends of a stream where libc is out of reach. They move the bytes and give no advice. */
import fs from "node:fs";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { requireWhole } from "../core/io/copy.ts";
import {
  discard,
  openDestination,
  type Plan,
  publish,
  refuseSame,
} from "../core/io/destination.ts";
import { dress, type Original } from "../core/io/permissions.ts";
import { ignore, patiently } from "../async/abort.ts";
import type { Target } from "../input/file_ref.ts";
import { ABI } from "../sys/abi.ts";
import { attempt, hasCode, SystemFailure, viaRuntime } from "../sys/errno.ts";
import { RUNTIME_FILES } from "../sys/file_system.ts";
import { fsPath } from "../sys/path_bytes.ts";
import { hasPages } from "../sys/stat.ts";
import type { Chunk, Sink, Source } from "./source_and_sink.ts";
import { type PlainFile, plainFile } from "./runtime_file.ts";

/** Only a file's owner may keep its access time. */
function openToRead(path: string): Promise<number> {
  const open = (flags: number): Promise<number> =>
    viaRuntime("open", () => promisify(fs.open)(fsPath(path), fs.constants.O_RDONLY | flags));
  return open(ABI?.O_NOATIME ?? 0).catch((error) =>
    hasCode(error, "EPERM") ? open(0) : Promise.reject(error)
  );
}

/** Reads with the runtime. */
export class PlainSource implements Source {
  readonly #target: Target;
  readonly #offset: number | null;
  readonly #length: number;
  readonly #signal: AbortSignal | undefined;
  #file: PlainFile | undefined;
  #ownFd: number | undefined;
  #taken = 0;

  constructor(target: Target, offset: number | null, length: number, signal?: AbortSignal) {
    this.#target = target;
    this.#offset = offset;
    this.#length = length;
    this.#signal = signal;
  }

  /** Opens the file, and says what it is. */
  async open(): Promise<Original> {
    const { path, fd = -1, denoFile } = this.#target;
    if (path !== undefined) this.#ownFd = await openToRead(path);
    const { stat } = this.#file = plainFile(denoFile ?? this.#ownFd ?? fd, this.#signal);
    if (stat.kind === "directory") throw new SystemFailure("EISDIR", "read");
    return { fd: this.#ownFd ?? fd, stat };
  }

  async take(size: number, into?: Chunk): Promise<Chunk> {
    if (!this.#file) await this.open();
    size = Math.min(size, this.#length - this.#taken);
    const chunk = into?.subarray(0, size) ?? new Uint8Array(size);
    const offset = this.#offset === null ? null : this.#offset + this.#taken;
    const count = size && await this.#file!.read(chunk, offset);
    this.#taken += count;
    return into || count === size ? chunk.subarray(0, count) : chunk.slice(0, count);
  }

  /** Throws if the file has been read to an end that came early. */
  requireWhole(): void {
    const { stat } = this.#file!;
    const { fd, denoFile } = this.#target;
    const now = plainFile(denoFile ?? this.#ownFd ?? fd!, undefined).stat;
    // A borrowed file may have been read from the middle.
    requireWhole(stat, this.#ownFd === undefined ? now.size : this.#taken, () => now);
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

async function syncFolder(path: string): Promise<void> {
  try {
    const folder = await viaRuntime("open", () => fs.promises.open(fsPath(path)));
    await viaRuntime("fsync", () => folder.sync().finally(() => folder.close()));
  } catch (error) {
    // Windows cannot sync a folder.
    if (!hasCode(error, "EPERM", "EISDIR")) throw error;
  }
}

/** Writes with the runtime. `original` is the source of a copy. */
export async function openPlainSink(
  { path, fd, denoFile }: Target,
  plan: Plan,
  signal: AbortSignal | undefined,
  original?: Original,
): Promise<Sink> {
  const open = () => openDestination(RUNTIME_FILES, path ?? fd!, plan, original?.stat);
  const made = denoFile ? undefined : await patiently(() => Promise.resolve(open()), signal);
  const file = plainFile(denoFile ?? made!.fd, signal);
  const { kind } = file.stat;
  let isOpen = made?.path !== undefined;
  if (denoFile) refuseSame(original?.stat, file.stat);
  const mayBeFile = hasPages(kind) || kind === "special file";
  if (plan.how === "append" && !isOpen && mayBeFile) file.seekToEnd();

  function closeFile(): void {
    if (!isOpen) return;
    isOpen = false;
    RUNTIME_FILES.close(made!.fd);
  }
  return {
    isOwn: isOpen,
    async write(bytes) {
      for (let at = 0; at < bytes.length;) at += await file.write(bytes.subarray(at));
    },
    async close() {
      if (made) dress(RUNTIME_FILES, made, original);
      if (plan.sync && mayBeFile) await file.sync();
      closeFile();
      if (made?.temporary !== undefined) signal?.throwIfAborted();
      if (made) publish(RUNTIME_FILES, made, plan.keepsOld);
      if (plan.sync && made?.path && kind === "file") await syncFolder(dirname(made.path));
    },
    abandon() {
      attempt(closeFile);
      if (made) discard(RUNTIME_FILES, made);
      return Promise.resolve();
    },
  };
}
