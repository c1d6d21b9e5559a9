/** Takes a copy from slice to slice: on a worker, or with the runtime where libc cannot be used. */
import { ignore, onAbort } from "../async/abort.ts";
import type { RateLimiter } from "../async/rate_limiter.ts";
import { retryWhileBusy } from "../async/retry.ts";
import { accountFor } from "../cache/file_records.ts";
import { type CopyJob, throwAsSourceError } from "../core/io/copy.ts";
import type { Writer } from "../core/io/writer.ts";
import type { DestinationOptions } from "../core/replace/destination.ts";
import type { Progress } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { ignoreError, SystemError } from "../sys/errno.ts";
import { runOnWriter } from "../workers/small_output_queue.ts";
import { permittedDestination, permittedFile } from "./access.ts";
import { canUseLibc } from "./can_use_libc.ts";
import { BLOCK_BYTES } from "./memory_blocks.ts";
import { RuntimeSink } from "./runtime_sink.ts";
import { RuntimeSource } from "./runtime_source.ts";
import type { Sink } from "./sink.ts";

/** The checked arguments of a copy. */
export interface CopyArguments {
  readonly from: CheckedFile;
  readonly to: CheckedFile;
  readonly destination: DestinationOptions;
  readonly limiter: RateLimiter;
  readonly preserve?: boolean;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
  /** Awaited when a pipe has ended, before its bytes replace a file. The `signal` can still stop that. */
  readonly onPipeEnded?: () => Promise<void>;
  /** For copies that go one after another into one file. It holds their writer, which stays open. */
  readonly shared?: { writer?: Writer };
}

async function createCopyJob(args: CopyArguments): Promise<CopyJob> {
  const { destination, preserve, shared } = args;
  const request = {
    from: permittedFile(args.from, "read"),
    to: await permittedDestination(args.to, destination),
    destination,
    preserve,
    sliceBytes: args.limiter.sliceBytes,
    mayBeCancelled: Boolean(args.signal || args.onProgress),
    keepsWriter: Boolean(shared),
  };
  const writer = shared?.writer;
  // The job has the writer now, and closes it if it fails.
  if (shared) shared.writer = undefined;
  return { request, writer, stage: "opening", done: 0, total: 0, bytesMoved: 0 };
}

async function copyOnWorker(args: CopyArguments): Promise<number> {
  const { limiter, signal, onProgress, shared } = args;
  /** It is unset while a worker has it. If a slice fails, that worker has given it up already. */
  let job: CopyJob | undefined = await createCopyJob(args);

  /** Resolves to undefined if another process kept the slice from getting anywhere. */
  async function trySlice(): Promise<CopyJob | undefined> {
    const sent = job!;
    const doneBefore = sent.done;
    job = undefined;
    job = await runOnWriter(signal, "continueCopy", sent).catch((error) => {
      const wasNeverSent = signal?.aborted && error === signal.reason;
      if (wasNeverSent && (sent.reader || sent.writer)) job = sent;
      throw error;
    });
    return job.isWaiting && job.done === doneBefore ? undefined : job;
  }

  try {
    let before = { done: 0, bytesMoved: 0 };
    while (true) {
      const { stage, done, total, bytesMoved, writer } = await retryWhileBusy(trySlice, signal);
      if (done > before.done) onProgress?.({ done, total: Math.max(total, done) });
      accountFor(bytesMoved - before.bytesMoved);
      await limiter.consume(bytesMoved - before.bytesMoved, signal);
      if (stage === "done") {
        if (shared) shared.writer = writer;
        return done;
      }
      if (stage === "copied" && !job!.reader!.isSeekable) await args.onPipeEnded?.();
      signal?.throwIfAborted();
      before = { done, bytesMoved };
    }
  } catch (error) {
    if (job) await runOnWriter(undefined, "abandonCopy", job).catch(ignoreError);
    throw error;
  }
}

async function pump(
  source: RuntimeSource,
  sink: Sink,
  size: number,
  { limiter, signal, onProgress }: CopyArguments,
): Promise<number> {
  const chunkSize = Math.min(limiter.sliceBytes ?? BLOCK_BYTES, BLOCK_BYTES);
  let done = 0;
  while (true) {
    const bytes = await source.read(chunkSize).catch(throwAsSourceError);
    if (bytes.length === 0) return done;
    await sink.write(bytes);
    done += bytes.length;
    onProgress?.({ done, total: Math.max(size, done) });
    await limiter.consume(bytes.length, signal);
    signal?.throwIfAborted();
  }
}

async function copyWithRuntime(args: CopyArguments): Promise<number> {
  const { from, to, destination, preserve, signal } = args;
  const source = new RuntimeSource(from, null, Infinity);
  let sink: Sink | undefined;
  let stopListening = ignore;
  try {
    const opened = await source.open().catch(throwAsSourceError);
    sink = new RuntimeSink(to, destination, { ...opened, preserve });
    stopListening = onAbort(signal, () => {
      sink!.abandon(signal!.reason);
      source.close(signal!.reason);
    });
    await sink.open();
    const done = await pump(source, sink, opened.stat.size, args);
    source.requireNotShrunk(opened);
    await sink.close();
    return done;
  } catch (error) {
    await sink?.abandon();
    throw error;
  } finally {
    stopListening();
    await source.close();
  }
}

/** Resolves to the number of bytes copied. An error names the file that failed. */
export async function runCopy(args: CopyArguments): Promise<number> {
  const { from, to, signal } = args;
  signal?.throwIfAborted();
  try {
    const copy = canUseLibc(from) && canUseLibc(to) ? copyOnWorker : copyWithRuntime;
    return await copy(args);
  } catch (error) {
    const isAtSource = error instanceof SystemError && error.isAtSource;
    throw isAtSource ? toPublicError(error, "read", from) : toPublicError(error, "write", to);
  }
}
