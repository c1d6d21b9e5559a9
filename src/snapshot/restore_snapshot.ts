import type { CacheChange, Reason } from "../core/pages/cache_change.ts";
import { Pacer } from "../async/rate_limiter.ts";
import { permit } from "../input/access.ts";
import { checkOptions, type Progress, RATE } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import { type FileRef, parseFile, parsePath } from "../input/file_ref.ts";
import { readUncached } from "../streams/read_uncached.ts";
import { hasCode } from "../sys/errno.ts";
import { libc, linux } from "../sys/libc.ts";
import { statPath } from "../sys/stat.ts";
import { Journal } from "../tree/compressed_list.ts";
import { runLanes } from "../tree/run_batches.ts";
import { type Listener, recount, weightOf } from "../tree/recount.ts";
import { addTo, emptyTotal, type TreeTotal } from "../tree/results.ts";
import { Failures } from "../tree/walk.ts";
import { type Piece, readPlan } from "./parts.ts";

/** One file of a snapshot. `pages`, `before` and `after` are about its recorded ranges only. */
export interface RestoredFile extends CacheChange {
  /** As it was recorded, under `root` if that applies. */
  path: string;
  /** Its size now, in bytes. */
  size: number;
  /** The dirty pages among them, or null if the kernel will not tell. */
  dirty: number | null;
  /** Present if it has gone, has shrunk, or was recorded as unknown and so left alone. */
  state?: "missing" | "shrunk" | "unknown";
}

/** The sums over a snapshot. `missing`, `shrunk` and `unknown` count some of its `files`. */
export type RestoreTotal = TreeTotal<"prefetch"> & { missing: number; shrunk: number };

/** Options for {@linkcode restoreSnapshot}. */
export interface RestoreOptions {
  /** Also drop the rest of each recorded file. */
  exact?: boolean;
  /** The folder for relative paths. Default: the working directory. */
  root?: string | URL;
  /** The most bytes to read in a second. Pages that were cached already do not count. */
  rate?: number;
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called for each file, in no set order, with its place in the snapshot. */
  onFile?(file: RestoredFile, index: number): void;
  /** Called for each file that fails. One that has gone or shrunk has not failed. */
  onError?(error: Error, path: string): void;
  /** Called as recorded bytes are dealt with. */
  onProgress?(progress: Progress): void;
}

type Note = Piece & Omit<RestoredFile, "path"> & { readonly hasFailed?: boolean };

const RULES = {
  exact: "boolean",
  rate: RATE,
  signal: "signal",
  onFile: "function",
  onError: "function",
  onProgress: "function",
} as const;

const NOTHING = { size: 0, pages: 0, before: 0, after: 0, dirty: 0 };

/** A file of which some pieces are done. Its last piece says how many there are. */
interface Gathering {
  readonly file: RestoredFile;
  done: number;
  pieces?: number;
  hasFailed?: boolean;
}

function add(a: number | null, b: number | null): number | null {
  return a === null || b === null ? null : a + b;
}

/** Joins the pieces of each file, and adds the files up. */
function gather(total: RestoreTotal, onFile: RestoreOptions["onFile"]): Listener<Note> {
  const partials = new Map<number, Gathering>();
  return (note, after, reason) => {
    const partial = partials.get(note.index) ??
      { file: { path: note.item.path, ...NOTHING }, done: 0 };
    const { file } = partial;
    file.size = note.size;
    file.pages += note.pages;
    file.before = add(file.before, note.before);
    file.after = add(file.after, after);
    file.dirty = add(file.dirty, note.dirty);
    if (reason) file.reason = reason;
    if (note.state) file.state = note.state;
    partial.hasFailed ||= note.hasFailed;
    partial.pieces ??= note.pieces;
    if (++partial.done !== partial.pieces) return void partials.set(note.index, partial);
    partials.delete(note.index);
    if (partial.hasFailed) return;
    addTo(total, file);
    if (file.state === "missing" || file.state === "shrunk") total[file.state]++;
    onFile?.(file, note.index);
  };
}

/** @internal `restoreSnapshot`. `listenAgain` gives a listener for each count of the files. */
export async function runRestore(
  from: FileRef,
  options: RestoreOptions,
  listenAgain?: () => RestoreOptions["onFile"],
): Promise<RestoreTotal> {
  const { exact, signal, onProgress } = options;
  const root = options.root === undefined ? undefined : parsePath("restore under", options.root);
  try {
    linux();
    if (root !== undefined) permit("read", root);
    if (root !== undefined) statPath(root && `${root}/`, true); // Or every file would seem gone.
  } catch (error) {
    throw root === undefined ? error : explain(error, "restore under", { path: root });
  }
  const plan = await readPlan(readUncached(from, { signal }), root);

  const pacer = new Pacer(options.rate);
  const order = { action: "prefetch", exact, slice: pacer.slice } as const;
  const failures = new Failures("restore", options.onError);
  const failed = new Set<number>();
  const journal = new Journal<Note>();
  const guard = libc().runtime.guard?.("read", "/");
  let total = {} as RestoreTotal;
  let done = 0;
  let notes = 0;
  const begin = (onFile: RestoreOptions["onFile"]): Listener<Note> =>
    gather(total = { ...emptyTotal("prefetch"), missing: 0, shrunk: 0 } as RestoreTotal, onFile);
  const listener = begin(options.onFile);

  function note(piece: Piece, figures: Omit<Note, keyof Piece>): void {
    const entry = { ...piece, ...figures };
    journal.add(entry, weightOf(piece));
    notes++;
    listener(entry, entry.after, entry.reason);
  }
  function onFailure(piece: Piece, error: Error): void {
    const isGone = hasCode(error, "ENOENT", "ENOTDIR", "EISDIR", "ESPIPE", "ENODEV");
    if (!isGone && !failed.has(piece.index)) failures.add(error, piece.item.path);
    if (!isGone) failed.add(piece.index);
    note(piece, isGone ? { ...NOTHING, state: "missing" } : { ...NOTHING, hasFailed: true });
  }
  function isToDo(piece: Piece): boolean {
    const refusal = !piece.isUnknown && guard?.(piece.item.path);
    const unknown = { size: piece.recorded, pages: 0, before: null, after: null, dirty: null };
    if (piece.isUnknown) note(piece, { ...unknown, state: "unknown" });
    if (refusal) onFailure(piece, refusal);
    return !piece.isUnknown && !refusal;
  }

  await runLanes(plan.journal.batches(isToDo), {
    order,
    signal,
    pacer,
    onFailure,
    onOutcome(piece, { size, pages, before, reason, counts: { cached: after, dirty } }) {
      const state = size < piece.recorded ? "shrunk" : undefined;
      note(piece, { size, pages, before, after, dirty, reason, state });
    },
    onAdvance: (bytes) => onProgress?.({ done: done += bytes, total: Math.max(done, plan.bytes) }),
  });
  // Parts of pages, and files that have gone, are never reached.
  if (done < plan.bytes) onProgress?.({ done: plan.bytes, total: plan.bytes });
  const reason: Reason | undefined = notes > 1
    ? await recount(journal, { order, signal, pacer, begin: () => begin(listenAgain?.()) })
    : undefined;
  failures.throwFirst();
  return { ...total, ...reason && { reason } };
}

/**
 * Loads exactly the ranges that a snapshot recorded, and resolves to what it measured.
 *
 * The snapshot is read and checked whole before any page is touched. A file that has gone or shrunk
 * is counted, and is no failure. On Deno this needs `--allow-ffi` and `--allow-read`.
 *
 * @example
 * ```ts
 * import { evict, restoreSnapshot, saveSnapshot } from "@pagecache/fadvise";
 *
 * await saveSnapshot("data.bin", "hot.snapshot");
 * await evict("data.bin");
 * const { after, pages } = await restoreSnapshot("hot.snapshot");
 * console.log(`${after} of ${pages} pages are back`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, or `EINVAL`, with the line, for a bad snapshot.
 */
export async function restoreSnapshot(
  from: FileRef,
  options: RestoreOptions = {},
): Promise<RestoreTotal> {
  const target = parseFile("restore", from);
  checkOptions<Omit<RestoreOptions, "root">>("restore", target, options, RULES);
  try {
    return await runRestore(from, { ...options });
  } catch (error) {
    throw explain(error, "restore", target);
  }
}
