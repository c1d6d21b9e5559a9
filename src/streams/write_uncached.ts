import { dirname } from "node:path";
import { ignore, onAbort } from "../abort.ts";
import { checkOptions, show } from "../arguments.ts";
import { cannot, explain } from "../error.ts";
import { type FileRef, parseFile, type Target } from "../file_ref.ts";
import { openChannel, syncFolder } from "./open_channel.ts";
import { Sink } from "./sink.ts";
import { WriteBehind } from "./write_behind.ts";

/** Options for {@linkcode writeUncached}. */
export interface WriteOptions {
  /** Write at the end. Otherwise a path is emptied, and an open file is written at its position. */
  append?: boolean;
  /** The permissions of a new file, before the umask. Default: `0o666`. */
  mode?: number;
  /** Make the data, and a path's name, durable before `close()` resolves. */
  sync?: boolean;
  /** Errors the stream with the signal's reason. What was written stays. */
  signal?: AbortSignal;
}

interface Controller {
  error(reason: unknown): void;
  readonly signal?: AbortSignal;
}

/** The underlying sink. However it ends, the file is tidied and closed before anyone is told. */
class FileWriter {
  readonly #target: Target;
  readonly #options: WriteOptions;
  readonly #stopper = new AbortController();
  #stopListening = ignore;
  #opening!: Promise<[Sink, WriteBehind]>;
  #adding: Promise<void> | undefined;
  #ending: Promise<void> | undefined;

  constructor(target: Target, options: WriteOptions) {
    this.#target = target;
    this.#options = options;
  }

  async start(controller: Controller): Promise<void> {
    const { signal } = this.#options;
    signal?.throwIfAborted();
    const fail = (error: unknown): unknown => this.#fail(error).catch((e) => controller.error(e));
    this.#opening = this.#open(fail);
    this.#stopListening = onAbort(signal, () => fail(signal!.reason));
    // abort() itself is called only after a write has ended, and one to a full pipe may not.
    onAbort(controller.signal, () => this.#stopper.abort(controller.signal!.reason));
    await this.#opening.catch((error) => this.#fail(error));
  }

  async #open(onError: (error: unknown) => void): Promise<[Sink, WriteBehind]> {
    const { append, mode } = this.#options;
    const access = append ? "append" : "truncate";
    const sink = new Sink(await openChannel(this.#target, access, this.#stopper.signal, mode));
    if (append && this.#target.path === undefined) await sink.channel.seek(0, "end");
    return [sink, new WriteBehind(sink, onError)];
  }

  async write(chunk: Uint8Array): Promise<void> {
    try {
      if (!(chunk instanceof Uint8Array)) {
        const start = cannot("write", this.#target);
        throw new TypeError(`${start} as a chunk must be a Uint8Array: received ${show(chunk)}`);
      }
      const [, behind] = await this.#opening;
      if (this.#ending) throw this.#stopper.signal.reason;
      await (this.#adding = behind.add(chunk));
    } catch (error) {
      await this.#fail(error);
    }
  }

  async close(): Promise<void> {
    try {
      if (this.#ending) throw this.#stopper.signal.reason;
      await this.#end(this.#options.sync ?? false);
    } catch (error) {
      await this.#fail(error);
    }
  }

  async abort(reason: unknown): Promise<void> {
    await this.#fail(reason).catch(ignore);
  }

  async #fail(error: unknown): Promise<never> {
    this.#stopper.abort(error);
    await this.#end(false).catch(ignore);
    throw explain(error, "write", this.#target);
  }

  #end(sync: boolean): Promise<void> {
    return this.#ending ??= this.#finish(sync).finally(() => this.#stopListening());
  }

  async #finish(sync: boolean): Promise<void> {
    const [sink, behind] = await this.#opening;
    try {
      await this.#adding;
      await behind.end();
    } catch (error) {
      await sink.close(false).catch(ignore);
      throw error;
    }
    await sink.close(sync);
    const { path } = this.#target;
    if (sync && path && sink.channel.facts.kind === "file") await syncFolder(dirname(path));
  }
}

/**
 * Writes a file, writing back and dropping behind itself. After `close()` nothing that it wrote is
 * cached, unless that was under 1 MiB in all.
 *
 * Writes run behind the producer, so a `FadviseError` may come from a later write or from
 * `close()`. On Deno a path needs `--allow-write`, and the advice `--allow-ffi`.
 *
 * @example
 * ```ts
 * import { readUncached, writeUncached } from "@pagecache/fadvise";
 *
 * await readUncached("data.bin").pipeTo(writeUncached("all.bin", { append: true, sync: true }));
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 */
export function writeUncached(
  file: FileRef,
  options: WriteOptions = {},
): WritableStream<Uint8Array> {
  const target = parseFile("write", file);
  const rules = {
    append: "boolean",
    mode: [0, 0o7777],
    sync: "boolean",
    signal: "signal",
  } as const;
  checkOptions("write", target, options, rules);
  const { append, mode, sync, signal } = options;
  return new WritableStream<Uint8Array>(new FileWriter(target, { append, mode, sync, signal }));
}
