/**
 * Keeps the cache of some paths as it was, while a program reads and writes them.
 *
 * `file_state.ts` says what happens to a file in each of its states. Read that first. This file only
 * observes, hands each observation to `decide`, and drops the pages that it is told to drop.
 *
 * The guard begins by recording what is cached. `watch.ts` then has it observe in three ways, one at
 * a time: the files that the program has open, a round of all the files, and a scan of the other
 * processes. It ends with one more round and scan, and waits for what has to be written.
 */
import { ignore } from "../async/abort.ts";
import type { OpenFile } from "../core/file_users.ts";
import type { AskRequest } from "../core/pages/ask.ts";
import type { BatchFile } from "../core/pages/batch.ts";
import type { EvictRequest } from "../core/pages/evict.ts";
import { totalPages } from "../core/pages/measure.ts";
import type { RangesRequest } from "../core/pages/status.ts";
import { bytesIn, intersect, type Span, wholePages } from "../core/span.ts";
import type { Entry } from "../core/walk/list.ts";
import { NOT_HELD } from "../input/working_directory.ts";
import type { ProcessTree } from "../process/process_tree.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { isGone, SystemError } from "../sys/errno.ts";
import { linux } from "../sys/ffi/libc.ts";
import { identityOf } from "../sys/files/identity.ts";
import { isLocal } from "../sys/files/mounts.ts";
import { fileClockMs } from "../sys/process/clock.ts";
import { requireOwnProc } from "../sys/process/processes.ts";
import { FileFinder, type FoundDirectory, type FoundFile } from "../tree/file_finder.ts";
import type { Anchored } from "../tree/options.ts";
import { PathErrors } from "../tree/path_errors.ts";
import { type BatchItem, inBatches, runBatches } from "../tree/run_batches.ts";
import { walk } from "../tree/walk.ts";
import { firstState, IGNORED, lateState, type Observation } from "./file_state.ts";
import type { GuardOptions, GuardTotal } from "./guard_types.ts";
import { type GuardedFile, GuardedFiles } from "./guarded_files.ts";
import { Neighbours } from "./neighbours.ts";
import { TreeLayout } from "./prefetch/tree_layout.ts";
import { type Loss, reload } from "./reload.ts";

/** Pages of a file that are to be dropped. */
interface Drop extends BatchItem {
  readonly guarded: GuardedFile;
  readonly pages: readonly Span[];
}

/** The requests for a whole tree at once would take more memory than its state does. */
const MAX_FILES_PER_STEP = 4096;
/** A round of fewer files is not interrupted. On a busy machine it would otherwise pause for seconds. */
const FILES_PER_ROUND_STEP = 64;
/** Each file that waits for a scan has a record, so the last round is held up for one at this number. */
const MAX_UNEXPLAINED_FILES = 8192;

/** While the program runs, failures are not reported. It may yet make a missing path, for one. */
const QUIETLY = new PathErrors("guard", ignore);

/** Widens cached spans to whole pages, as the last page of a file may fill up later. */
function toWholePages(spans: readonly Span[]): Span[] {
  return wholePages(spans, pageSize());
}

/** Its job fails if the path is another file's by now. */
function toBatchFile({ info, identity }: GuardedFile, only?: readonly Span[]): BatchFile {
  return { ...info, identity, request: only && { only } };
}

function reportTo(errors: PathErrors): (item: BatchItem, error: Error) => void {
  return ({ file }, error) => {
    if (!isGone(error)) errors.add(error, file.path);
  };
}

function neverThereError(): SystemError {
  const reason = "it did not exist at the start and never came to exist, so check its spelling";
  return new SystemError("ENOENT", "stat", reason);
}

/** The guard of one run. */
export class Guard {
  readonly total: GuardTotal = {
    droppedPages: 0,
    stayedPages: 0,
    reloadedPages: 0,
    lostPages: 0,
    sharedFiles: 0,
    unknownFiles: 0,
    unrecordedFiles: 0,
    skippedLinks: 0,
  };
  readonly files = new GuardedFiles(fileClockMs());
  readonly neighbours = new Neighbours();
  /** Set for as long as the guard is to load ahead of the program. */
  layout: TreeLayout | undefined;
  /** Whether any file is on a mount whose traffic a process's counters of disk traffic may miss. */
  hasRemoteFiles = false;
  /** How many pages have been loaded ahead, and then passed by the program. */
  passedPages = 0;
  readonly #paths: string[];
  readonly #options: Anchored<GuardOptions>;
  #hasProgramEnded = false;
  /** The paths that have led to nothing so far. */
  readonly #missingPaths = new Set<string>();

  constructor(paths: string[], options: Anchored<GuardOptions>) {
    this.#paths = paths;
    this.#options = options;
    this.layout = options.prefetch ? new TreeLayout() : undefined;
  }

  #noteMount(entry: Entry): void {
    this.hasRemoteFiles ||= entry.kind !== "block device" && !isLocal(entry);
  }

  /** Records what is cached. */
  async begin(): Promise<void> {
    linux();
    requireOwnProc();
    const { offset, length } = this.#options;
    const onDirectory = (directory: FoundDirectory): void => {
      this.#noteMount(directory.entry);
      this.layout?.addDirectory(directory);
    };
    const onFileFound = (found: FoundFile): void => this.layout?.addFile(found);
    const search = { ...this.#options, onDirectory, onFileFound };
    const { skippedLinks } = await walk(this.#paths, search, {
      request: { action: "ranges", offset, length },
      errors: new PathErrors("guard", (error, path) => {
        if (Object(error).code === "ENOENT") this.#missingPaths.add(path);
      }),
      onResult: (found, { cachedSpans }) => {
        this.files.add(
          found,
          cachedSpans ? firstState(toWholePages(cachedSpans)) : IGNORED,
        );
        if (found.isNamed) this.#noteMount(found.entry);
        if (!cachedSpans) this.total.unknownFiles++;
      },
    });
    this.total.skippedLinks = skippedLinks;
  }

  /** Resolves to each item that could be measured, with its cached pages, or null if they are hidden. */
  async #measure<Item extends BatchItem>(
    items: Item[],
    errors: PathErrors,
  ): Promise<Map<Item, Span[] | null>> {
    const { offset, length, cwd = NOT_HELD } = this.#options;
    const measured = new Map<Item, Span[] | null>();
    await runBatches<Item, RangesRequest>(inBatches(items), {
      request: { action: "ranges", offset, length },
      cwd,
      onResult: (item, { cachedSpans }) =>
        measured.set(item, cachedSpans && toWholePages(cachedSpans)),
      onError: reportTo(errors),
    });
    return measured;
  }

  /** Resolves to the number of pages that stayed. Dropping starts the write-back of dirty pages. */
  async #drop(
    drops: Drop[],
    errors = QUIETLY,
    flush = false,
  ): Promise<number> {
    let stayed = 0;
    await runBatches<Drop, EvictRequest>(inBatches(drops), {
      request: { action: "evict", flush, othersWriteSinceMs: this.files.startMs },
      cwd: this.#options.cwd,
      onResult: ({ guarded, pages }, { before, counts: { cached } }) => {
        this.total.droppedPages += Math.max(0, (before ?? 0) - (cached ?? 0));
        stayed += cached ?? 0;
        if (cached === 0) this.files.observe(guarded, { kind: "dropped", pages });
      },
      onError: reportTo(errors),
    });
    return stayed;
  }

  /** Applies some observations, and drops and loads what follows from them. */
  async #act(observations: [GuardedFile, Observation][]): Promise<void> {
    const drops: Drop[] = [];
    const losses: Loss[] = [];
    for (const [guarded, observation] of observations) {
      const { drop, reload = [] } = this.files.observe(guarded, observation);
      if (observation.kind === "passed") this.passedPages += totalPages(drop);
      if (drop.length > 0) drops.push({ file: toBatchFile(guarded, drop), guarded, pages: drop });
      // The file may have shrunk.
      const lost = intersect(reload, { start: 0, end: guarded.info.size });
      if (lost.length > 0) losses.push({ file: toBatchFile(guarded, lost), pages: lost });
    }
    await this.#drop(drops);
    if (losses.length === 0) return;
    const { reloaded, missing } = await reload(losses, this.#options.cwd);
    this.total.reloadedPages += reloaded;
    if (this.#hasProgramEnded) this.total.lostPages += missing;
  }

  /** Observes the files that the program has open, or had open at the last look. */
  async lookAtOpenFiles(program: ProcessTree): Promise<void> {
    const openBefore = await program.openFiles();
    const files = new Set([...this.files.open, ...this.files.needing.measure]);
    for (const seen of openBefore.values()) {
      const file = this.files.get(seen);
      if (file && file.state.kind !== "ignored") files.add(file);
    }
    if (files.size === 0) return;
    const items = [...files].map((guarded) => ({ file: toBatchFile(guarded), guarded }));
    const measured = await this.#measure(items, QUIETLY);
    await this.#actOnMeasured(
      [...measured].map(([{ guarded }, cached]) => [guarded, cached]),
      openBefore,
      program,
    );
  }

  /** A file counts as open if it was so before or after it was measured. */
  async #actOnMeasured(
    measured: [GuardedFile, Span[] | null][],
    openBefore: Map<string, OpenFile> | undefined,
    program: ProcessTree | undefined,
  ): Promise<void> {
    const openAfter = await program?.openFiles();
    const observations: [GuardedFile, Observation][] = [];
    const isLast = this.#hasProgramEnded;
    for (const [file, cached] of measured) {
      const positions = (openAfter?.get(file.key) ?? openBefore?.get(file.key))?.positions;
      if (cached) observations.push([file, { kind: "measured", cached, positions, isLast }]);
    }
    await this.#act(observations);
  }

  #addLateFile(found: FoundFile, cached: Span[] | null): GuardedFile {
    const state = cached ? lateState(found.entry.birthMs, this.files.startMs, cached) : IGNORED;
    if (!cached) this.total.unknownFiles++;
    else if (state === IGNORED) this.total.unrecordedFiles++;
    this.#noteMount(found.entry);
    return this.files.add(found, state, state !== IGNORED);
  }

  async #lookAtFound(
    batch: FoundFile[],
    errors: PathErrors,
    program?: ProcessTree,
  ): Promise<void> {
    const items = batch
      .map((found) => ({
        file: { ...found.file, identity: identityOf(found.entry) },
        found,
        guarded: this.files.find(found),
      }))
      .filter(({ guarded }) => !guarded || guarded.state.kind !== "ignored");
    if (items.length === 0) return;
    const openBefore = await program?.openFiles();
    const measured: [GuardedFile, Span[] | null][] = [];
    for (const [{ found, guarded }, cached] of await this.#measure(items, errors)) {
      measured.push([guarded ?? this.#addLateFile(found, cached), cached]);
    }
    await this.#actOnMeasured(measured, openBefore, program);
  }

  /** Observes all the files, to find those that are new or were open only for a moment. */
  async *round(
    program?: ProcessTree,
    errors = QUIETLY,
  ): AsyncGenerator<void, void> {
    const onDirectory = ({ path }: FoundDirectory): boolean => this.#missingPaths.delete(path);
    const finder = new FileFinder(this.#paths, { ...this.#options, onDirectory }, (error, path) => {
      errors.add(this.#missingPaths.has(path) && isGone(error) ? neverThereError() : error, path);
    });
    let filesInStep = 0;
    for await (const batch of finder.batches()) {
      for (const { isNamed, file } of batch) if (isNamed) this.#missingPaths.delete(file.path);
      await this.#lookAtFound(batch, errors, program);
      filesInStep += batch.length + 1;
      if (filesInStep < FILES_PER_ROUND_STEP) continue;
      filesInStep = 0;
      yield;
    }
    this.files.endRound();
  }

  /** Scans the other processes, if any file needs that. With `checksHolders`, a shared one may. */
  async explain(program: ProcessTree | undefined, checksHolders = false): Promise<void> {
    const { needing, shared } = this.files;
    if (needing.scan.size === 0) {
      const toCheck = checksHolders ? [...needing["check holders"]] : [];
      if (toCheck.length === 0 || await this.neighbours.areStillHeld(toCheck)) return;
    }
    const files = [...new Set([...needing.scan, ...shared])];
    const held = this.#options.dropShared
      ? undefined
      : await this.neighbours.findHeld(files, program);
    for (let start = 0; start < files.length; start += MAX_FILES_PER_STEP) {
      await this.#act(
        files.slice(start, start + MAX_FILES_PER_STEP)
          .map((file) => [file, { kind: "scanned", isHeld: held?.has(file) ?? false }]),
      );
    }
  }

  /** Asks for some spans ahead of the program, and resolves to how many bytes of them were missing. */
  async load(spans: [GuardedFile, Span][]): Promise<number> {
    const { offset, length, cwd } = this.#options;
    const items = spans.map(([guarded, span]) => ({ file: toBatchFile(guarded, [span]), guarded }));
    let bytes = 0;
    await runBatches<(typeof items)[number], AskRequest>(inBatches(items), {
      request: { action: "ask", offset, length },
      cwd,
      onResult: ({ guarded }, { asked }) => {
        this.files.observe(guarded, { kind: "loaded", pages: asked });
        bytes += bytesIn(asked);
      },
      onError: ignore,
    });
    return bytes;
  }

  /** Drops what has been loaded of some files, each up to an offset that the program has passed. */
  pass(ends: Iterable<[GuardedFile, number]>): Promise<void> {
    return this.#act([...ends].map(([file, end]) => [file, { kind: "passed", end }]));
  }

  /** Pages that are still on their way could not be dropped, so they are waited for first. */
  async passAllLoaded(): Promise<void> {
    const files = this.files.records().filter(({ state }) => state.loaded.length > 0);
    const items = files.map((guarded) => ({ file: toBatchFile(guarded, guarded.state.loaded) }));
    const request = { action: "prefetch" } as const;
    await runBatches(inBatches(items), {
      request,
      cwd: this.#options.cwd,
      onResult: ignore,
      onError: ignore,
    });
    await this.pass(files.map((file) => [file, Infinity]));
  }

  /** Drops all that need not stay. `survivors` are processes that go on, and are still no neighbours. */
  async end(survivors?: ProcessTree): Promise<void> {
    const errors = new PathErrors("guard", this.#options.onError);
    this.#hasProgramEnded = true;
    await this.passAllLoaded();
    for await (const _ of this.round(undefined, errors)) {
      if (this.files.needing.scan.size >= MAX_UNEXPLAINED_FILES) await this.explain(survivors);
    }
    await this.explain(survivors);
    const files = this.files.foundByLastRound();
    // The write-back of every file has been started by now, so these waits overlap.
    const drops = files.filter(({ state }) => state.owed.length > 0).map((guarded) => ({
      file: toBatchFile(guarded, guarded.state.owed),
      guarded,
      pages: guarded.state.owed,
    }));
    this.total.stayedPages = await this.#drop(drops, errors, true);
    this.total.sharedFiles = files.filter(({ state }) => state.theirs.length > 0).length;
    errors.throwFirst();
  }
}
