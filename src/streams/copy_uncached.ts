import type { Stats } from "node:fs";
import { stat } from "node:fs/promises";
import { ignore } from "../abort.ts";
import { checkOptions, type Progress } from "../arguments.ts";
import { explain } from "../error.ts";
import { type FileRef, parseFile, type Target } from "../file_ref.ts";
import { hasCode, SystemFailure, viaRuntime } from "../sys/errno.ts";
import { fsPath } from "../sys/path_bytes.ts";
import { hasPages, identityOf, statPath } from "../sys/stat.ts";
import { run } from "../sys/task.ts";
import { BLOCK } from "./blocks.ts";
import type { Facts } from "./channel.ts";
import { openChannel, usesLibc } from "./open_channel.ts";
import { replaceFile } from "./replacement.ts";
import { factsOf } from "./runtime_channel.ts";
import { Sink } from "./sink.ts";
import { Source } from "./source.ts";

/** Options for {@linkcode copyUncached}. */
export interface CopyOptions {
  /** Make the copy, and its name, durable before the promise resolves. */
  sync?: boolean;
  /** Stops the copy. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called as the copy grows. For a source of unknown size, `total` is `done`. */
  onProgress?: (progress: Progress) => void;
}

async function pour(source: Source, sink: Sink, advance: (bytes: number) => void): Promise<void> {
  const keepsHoles = source.facts.size > 0 && await sink.canSkip();
  for (let left = 0; left === 0;) {
    const [hole, data] = keepsHoles ? await source.skipHole() : [0, Infinity];
    if (hole > 0) {
      await sink.skip(hole);
      advance(hole);
    }
    left = data;
    for await (const { bytes } of source.pieces(data, BLOCK)) {
      await sink.write(bytes);
      advance(bytes.length);
      left -= bytes.length;
    }
  }
}

function refuseSame(source: Facts, identity: string): void {
  if (!hasPages(source.kind) || source.identity !== identity) return;
  throw new SystemFailure("EINVAL", "stat", "it is the same file as the source");
}

async function existing(path: string): Promise<Stats | undefined> {
  try {
    return await viaRuntime("stat", () => stat(fsPath(path)));
  } catch (error) {
    if (!hasCode(error, "ENOENT")) throw error;
  }
}

async function writeTo(
  target: Target,
  plan: { source: Facts; sync: boolean; signal: AbortSignal },
  fill: (sink: Sink) => Promise<void>,
): Promise<void> {
  const { path } = target;
  const old = path === undefined ? undefined : await existing(path);
  if (path !== undefined && (!old || old.isFile())) {
    if (old) {
      // The runtime's inode numbers are doubles, which may be too short to tell two apart.
      const identity = usesLibc()
        ? identityOf(await run(statPath(path, true)))
        : factsOf(old).identity;
      refuseSame(plan.source, identity);
    }
    return await replaceFile({ ...plan, path, old }, fill);
  }
  const sink = new Sink(await openChannel(target, "overwrite", plan.signal));
  try {
    refuseSame(plan.source, sink.channel.facts.identity);
    await fill(sink);
    await sink.close(plan.sync);
  } finally {
    await sink.close(false).catch(ignore);
  }
}

/**
 * Copies a file, with its mode and its holes, and leaves the page cache as it was. Resolves to the
 * number of bytes copied, holes included.
 *
 * A path to a regular file is replaced in one step, so it gets a new inode and a failure leaves it
 * whole. A device, a pipe or an open file is written in place. On Deno this needs `--allow-read`
 * for both paths, `--allow-write` for the destination's folder, and `--allow-ffi` for the advice.
 *
 * @example
 * ```ts
 * import { copyUncached } from "@pagecache/fadvise";
 *
 * const bytes = await copyUncached("data.bin", "data.bak", { sync: true });
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, or both names are the same file (`EINVAL`).
 */
export async function copyUncached(
  from: FileRef,
  to: FileRef,
  options: CopyOptions = {},
): Promise<number> {
  const [origin, target] = [parseFile("copy", from), parseFile("copy to", to)];
  checkOptions("copy", origin, options, {
    sync: "boolean",
    signal: "signal",
    onProgress: "function",
  });
  const { sync = false, signal = new AbortController().signal, onProgress } = options;
  const source = await Source.open(origin, null, signal);
  const total = source.facts.size - (source.start ?? 0);
  let done = 0;

  function advance(bytes: number): void {
    done += bytes;
    onProgress?.({ done, total: Math.max(total, done) });
    signal.throwIfAborted();
  }

  try {
    await writeTo(
      target,
      { source: source.facts, sync, signal },
      (sink) => pour(source, sink, advance),
    );
    return done;
  } catch (error) {
    throw explain(error, "write", target);
  } finally {
    await source.close(done);
  }
}
