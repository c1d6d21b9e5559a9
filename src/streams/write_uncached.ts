import { Buffer } from "node:buffer";
import type { Plan } from "../core/io/destination.ts";
import { ignore, onAbort } from "../async/abort.ts";
import { checkOptions, show } from "../input/arguments.ts";
import { cannot, explain } from "../input/error.ts";
import { type FileRef, parseFile, type Target } from "../input/file_ref.ts";
import { NOT_WRITE } from "../input/foreign_options.ts";
import { reachesLibc, type Sink } from "./source_and_sink.ts";
import { temporaryName } from "./temporary_names.ts";
import { openPlainSink } from "./runtime_source.ts";
import { HelperSink } from "./worker_sink.ts";

/** Options for {@linkcode writeUncached}. */
export interface WriteOptions {
  /** Write at the end. Otherwise a path is emptied, and an open file is written at its position. */
  append?: boolean;
  /** Replace a path only by a clean `close()`. Until then, and after a failure, it stays whole. */
  atomic?: boolean;
  /** The permissions of a new file, before the umask. Default: `0o666`. */
  mode?: number;
  /** Make the data, and a path's name, durable before `close()` resolves. */
  sync?: boolean;
  /** Errors the stream with the signal's reason. What was written stays, unless `atomic`. */
  signal?: AbortSignal;
}

/** Options of `node:fs` that are done as they are there. */
interface Familiar {
  encoding?: BufferEncoding | "buffer" | null;
  flush?: boolean;
}

interface Controller {
  error(reason: unknown): void;
  readonly signal?: AbortSignal;
}

const RULES = {
  ...NOT_WRITE,
  append: "boolean",
  encoding: "encoding",
  atomic: "boolean",
  mode: [0, 0o7777],
  sync: "boolean",
  signal: "signal",
} as const;

/** Gives up the file of a stream that is dropped unclosed. An idle sink keeps no stream alive. */
const dropped = new FinalizationRegistry<Sink>((sink) => sink.abandon().catch(ignore));

/** The underlying sink. However it ends, the file is tidied and closed before anyone is told. */
class FileWriter {
  readonly #target: Target;
  readonly #plan: Plan;
  readonly #signal: AbortSignal | undefined;
  readonly #encoding: BufferEncoding;
  readonly #stopper = new AbortController();
  #stopListening = ignore;
  #onError: (error: unknown) => void = ignore;
  #opening!: Promise<Sink>;
  /** The write or close that is under way. */
  #step: Promise<void> | undefined;
  #abandoning: Promise<void> | undefined;
  /** The first half of a character that a string ended in. */
  #half = "";

  constructor(target: Target, plan: Plan, { signal, encoding }: WriteOptions & Familiar) {
    this.#target = target;
    this.#plan = plan;
    this.#signal = signal;
    this.#encoding = encoding && Buffer.isEncoding(encoding) ? encoding : "utf8";
  }

  async start(controller: Controller): Promise<void> {
    const target = this.#target;
    const plan = this.#plan;
    const signal = this.#signal;
    signal?.throwIfAborted();
    this.#onError = (error) => this.#fail(error).catch((e) => controller.error(e));
    this.#opening = reachesLibc(target)
      ? HelperSink.open(target, plan, this.#stopper.signal)
      : openPlainSink(target, plan, this.#stopper.signal);
    this.#stopListening = onAbort(signal, () => this.#onError(signal!.reason));
    // abort() itself is called only after a write has ended, and one to a full pipe may not.
    onAbort(controller.signal, () => this.#stopper.abort(controller.signal!.reason));
    const sink = await this.#opening.catch((error) => this.#fail(error));
    if (sink.isOwn) dropped.register(this, sink, this);
  }

  #bytesOf(chunk: unknown): Uint8Array {
    const half = this.#half;
    this.#half = "";
    if (chunk instanceof Uint8Array) {
      return half ? Buffer.concat([Buffer.from(half), chunk]) : chunk;
    }
    if (typeof chunk !== "string") {
      const start = `${cannot("write", this.#target)} as a chunk`;
      throw new TypeError(`${start} must be a Uint8Array or a string: received ${show(chunk)}`);
    }
    if (/^utf-?8$/i.test(this.#encoding)) {
      this.#half = /[\ud800-\udbff]/.exec(chunk.slice(-1))?.[0] ?? "";
    }
    return Buffer.from(half + chunk.slice(0, chunk.length - this.#half.length), this.#encoding);
  }

  async #do(step: (sink: Sink) => Promise<void>): Promise<void> {
    try {
      const sink = await this.#opening;
      if (this.#abandoning) throw this.#stopper.signal.reason;
      await (this.#step = step(sink));
    } catch (error) {
      await this.#fail(error);
    }
  }

  write(chunk: unknown): Promise<void> {
    return this.#do((sink) => sink.write(this.#bytesOf(chunk), this.#onError));
  }

  async close(): Promise<void> {
    if (this.#half) await this.write("");
    await this.#do((sink) => sink.close());
    this.#stopListening();
    dropped.unregister(this);
  }

  async abort(reason: unknown): Promise<void> {
    await this.#fail(reason).catch(ignore);
  }

  async #fail(error: unknown): Promise<never> {
    this.#stopper.abort(error);
    this.#stopListening();
    await (this.#abandoning ??= this.#opening.then(async (sink) => {
      dropped.unregister(this);
      await this.#step?.catch(ignore);
      await sink.abandon();
    }).catch(ignore));
    throw explain(error, "write", this.#target);
  }
}

/**
 * Writes a file, writing back and dropping behind itself. After `close()` nothing that it wrote is
 * cached, unless that was under 1 MiB in all.
 *
 * A string is written as UTF-8. Writes run behind the producer, so a `FadviseError` may come from
 * a later write or from `close()`. On Deno a path needs `--allow-write`, and the advice
 * `--allow-ffi`.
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
): WritableStream<Uint8Array | string> {
  const target = parseFile("write", file);
  checkOptions("write", target, options, RULES);
  const { append, atomic, mode, flush, sync = flush === true } = options as WriteOptions & Familiar;
  if (atomic && (append || target.path === undefined)) {
    const why = append ? "cannot be joined with append" : "needs a path";
    throw new TypeError(`${cannot("write", target)} as atomic replaces a whole file, so it ${why}`);
  }
  const how = atomic ? "atomic" : append ? "append" : "truncate";
  const plan = { how, mode: mode && Number(mode), sync, temporary: temporaryName() } as const;
  return new WritableStream<Uint8Array | string>(new FileWriter(target, plan, options));
}
