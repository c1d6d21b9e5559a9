/** Takes a copy from slice to slice. */
import type { Copy } from "../core/io/copy.ts";
import type { Plan } from "../core/io/destination.ts";
import type { Writer } from "../core/io/writer.ts";
import type { Pacer } from "../async/rate_limiter.ts";
import { perform } from "../workers/pool.ts";
import { ignore, patiently } from "../async/abort.ts";
import type { Progress } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import type { Target } from "../input/file_ref.ts";
import { SystemFailure } from "../sys/errno.ts";
import { BLOCK } from "./memory_budget.ts";
import { reachesLibc } from "./source_and_sink.ts";
import { bytesRef, destinationOf } from "./access.ts";
import { openPlainSink, PlainSource } from "./runtime_source.ts";

/** A copy, with its options checked. */
export interface CopyTask {
  readonly from: Target;
  readonly to: Target;
  readonly plan: Plan;
  readonly pacer: Pacer;
  readonly preserve?: boolean;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
  /** For copies that go one after another into one file: holds its writer, which stays open. */
  readonly shared?: { writer?: Writer };
}

async function withHelpers(task: CopyTask): Promise<number> {
  const { plan, pacer, preserve, signal, onProgress, shared } = task;
  const from = bytesRef(task.from, "read");
  const to = await destinationOf(task.to, plan);
  const pauses = Boolean(signal || onProgress);
  const keepsWriter = Boolean(shared);
  const order = { from, to, plan, preserve, slice: pacer.slice, pauses, keepsWriter };
  /** Unset while it is with a helper, which gives it up if it fails. */
  let copy: Copy | undefined = { order, stage: "opening", done: 0, total: 0, moved: 0, ...shared };
  if (shared) shared.writer = undefined;
  try {
    for (;;) {
      const { done, moved }: Copy = copy;
      const next: Copy = await patiently(async () => {
        const lent = copy!;
        copy = undefined;
        copy = await perform("continueCopy", lent);
        return copy.isWaiting && copy.done === done ? undefined : copy;
      }, signal);
      if (next.done > done) {
        onProgress?.({ done: next.done, total: Math.max(next.total, next.done) });
      }
      await pacer.spend(next.moved - moved, signal);
      if (next.stage === "done") {
        if (shared) shared.writer = next.writer;
        return next.done;
      }
      signal?.throwIfAborted();
    }
  } catch (error) {
    if (copy) await perform("abandonCopy", copy).catch(ignore);
    throw error;
  }
}

async function withRuntime({ from, to, plan, pacer, ...task }: CopyTask): Promise<number> {
  const { preserve, signal, onProgress } = task;
  const source = new PlainSource(from, null, Infinity, signal);
  const blame = (error: unknown): never => {
    throw explain(error, "read", from);
  };
  try {
    const original = await source.open().catch(blame);
    const sink = await openPlainSink(to, plan, signal, { ...original, preserve });
    try {
      let done = 0;
      for (const buffer = new Uint8Array(Math.min(pacer.slice ?? BLOCK, BLOCK));;) {
        const bytes = await source.take(buffer.length, buffer).catch(blame);
        if (bytes.length === 0) break;
        await sink.write(bytes);
        done += bytes.length;
        onProgress?.({ done, total: Math.max(original.stat.size, done) });
        await pacer.spend(bytes.length, signal);
        signal?.throwIfAborted();
      }
      source.requireWhole();
      await sink.close();
      return done;
    } catch (error) {
      await sink.abandon();
      throw error;
    }
  } finally {
    await source.close();
  }
}

/** Resolves to the bytes copied. An error names the file that failed. */
export async function runCopy(task: CopyTask): Promise<number> {
  const { from, to, signal } = task;
  signal?.throwIfAborted();
  try {
    return await (reachesLibc(from) && reachesLibc(to) ? withHelpers : withRuntime)(task);
  } catch (error) {
    const isSource = error instanceof SystemFailure && error.isSource;
    throw isSource ? explain(error, "read", from) : explain(error, "write", to);
  }
}
