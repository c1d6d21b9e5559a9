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
import type { BatchFile } from "../core/pages/batch.ts";
import type { EvictRequest } from "../core/pages/evict.ts";
import type { RangesRequest } from "../core/pages/status.ts";
import { type Span, wholePages } from "../core/span.ts";
import { NOT_HELD } from "../input/working_directory.ts";
import type { ProcessTree } from "../process/process_tree.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { isGone, SystemError } from "../sys/errno.ts";
import { linux } from "../sys/ffi/libc.ts";
import { identityOf } from "../sys/files/identity.ts";
import { fileClockMs } from "../sys/process/clock.ts";
import { processInfo } from "../sys/process/processes.ts";
import { FileFinder, type FoundFile } from "../tree/file_finder.ts";
import type { Anchored, WalkOptions } from "../tree/options.ts";
import { PathErrors } from "../tree/path_errors.ts";
import { type BatchItem, inBatches, runBatches } from "../tree/run_batches.ts";
import { walk } from "../tree/walk.ts";
import { firstState, IGNORED, lateState, type Observation } from "./file_state.ts";
import type { GuardOptions, GuardTotal } from "./guard_types.ts";
import { type GuardedFile, GuardedFiles } from "./guarded_files.ts";
import { Neighbours } from "./neighbours.ts";

/** Pages of a file that are to be dropped. */
interface Drop extends BatchItem {
  readonly guarded: GuardedFile;
  readonly pages: readonly Span[];
}

/** While the program runs, failures are not reported. It may yet make a missing path, for one. */
const QUIETLY = new PathErrors("evict", ignore);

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

/** The guard of one run. */
export class Guard {
  readonly total: GuardTotal = {
    droppedPages: 0,
    stayedPages: 0,
    sharedFiles: 0,
    unknownFiles: 0,
    unrecordedFiles: 0,
    skippedLinks: 0,
  };
  readonly files = new GuardedFiles();
  readonly neighbours = new Neighbours();
  readonly #paths: string[];
  readonly #options: Anchored<GuardOptions>;
  #startMs = 0;

  constructor(paths: string[], options: Anchored<GuardOptions>) {
    this.#paths = paths;
    this.#options = options;
  }

  /** Records what is cached. */
  async begin(): Promise<void> {
    linux();
    if (!processInfo("self")) {
      throw new SystemError("ENOENT", "open", "/proc is not mounted, so no program can be watched");
    }
    const { offset, length } = this.#options;
    this.#startMs = fileClockMs();
    const { skippedLinks } = await walk(this.#paths, this.#options as Anchored<WalkOptions>, {
      request: { action: "ranges", offset, length },
      errors: QUIETLY,
      onResult: (found, { cachedSpans }) => {
        this.files.add(found, cachedSpans ? firstState(toWholePages(cachedSpans)) : IGNORED);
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

  /** Resolves to the number of pages that stayed. Dropping starts the write-back of dirty ones. */
  async #drop(drops: Drop[], errors = QUIETLY, flush = false): Promise<number> {
    let stayed = 0;
    await runBatches<Drop, EvictRequest>(inBatches(drops), {
      request: { action: "evict", flush },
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

  /** Applies some observations, and drops what follows from them. */
  async #act(observations: [GuardedFile, Observation][]): Promise<void> {
    const drops: Drop[] = [];
    for (const [guarded, observation] of observations) {
      const pages = this.files.observe(guarded, observation);
      if (pages.length > 0) drops.push({ file: toBatchFile(guarded, pages), guarded, pages });
    }
    await this.#drop(drops);
  }

  /** Observes the files that the program has open, or had open at the last look. */
  async lookAtOpenFiles(program: ProcessTree): Promise<void> {
    const openBefore = await program.openFilePositions();
    const files = new Set(this.files.open);
    for (const key of openBefore.keys()) {
      const file = this.files.byKey.get(key);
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
    openBefore: Map<string, number[]> | undefined,
    program: ProcessTree | undefined,
  ): Promise<void> {
    const openAfter = await program?.openFilePositions();
    const observations: [GuardedFile, Observation][] = [];
    for (const [file, cached] of measured) {
      const positions = openAfter?.get(file.key) ?? openBefore?.get(file.key);
      if (cached) observations.push([file, { kind: "measured", cached, positions }]);
    }
    await this.#act(observations);
  }

  #addLateFile(found: FoundFile, cached: Span[] | null): GuardedFile {
    const state = cached ? lateState(found.entry.birthMs, this.#startMs, cached) : IGNORED;
    if (!cached) this.total.unknownFiles++;
    else if (state === IGNORED) this.total.unrecordedFiles++;
    return this.files.add(found, state);
  }

  async #lookAtFound(batch: FoundFile[], errors: PathErrors, program?: ProcessTree): Promise<void> {
    const items = batch
      .map((found) => ({
        file: { ...found.file, identity: identityOf(found.entry) },
        found,
        guarded: this.files.find(found),
      }))
      .filter(({ guarded }) => guarded?.state.kind !== "ignored");
    if (items.length === 0) return;
    const openBefore = await program?.openFilePositions();
    const measured: [GuardedFile, Span[] | null][] = [];
    for (const [{ found, guarded }, cached] of await this.#measure(items, errors)) {
      measured.push([guarded ?? this.#addLateFile(found, cached), cached]);
    }
    await this.#actOnMeasured(measured, openBefore, program);
  }

  /** Observes all the files, to find those that are new or were open only for a moment. */
  async *round(program?: ProcessTree, errors = QUIETLY): AsyncGenerator<void, void> {
    for await (const batch of new FileFinder(this.#paths, this.#options, errors.add).batches()) {
      await this.#lookAtFound(batch, errors, program);
      yield;
    }
    this.files.endRound();
  }

  /** Finds out whose the unexplained pages are, if there are any. */
  async explain(program?: ProcessTree): Promise<void> {
    const { withUnexplainedPages, shared } = this.files;
    if (withUnexplainedPages.size === 0) return;
    const files = [...new Set([...withUnexplainedPages, ...shared])];
    const held = this.#options.dropShared
      ? undefined
      : await this.neighbours.findHeld(files, program);
    await this.#act(
      files.map((file) => [file, { kind: "scanned", isHeld: held?.has(file) ?? false }]),
    );
  }

  /** Drops all that need not stay. `survivors` are processes that go on, and are still no neighbours. */
  async end(survivors?: ProcessTree): Promise<void> {
    const errors = new PathErrors("evict", this.#options.onError);
    for await (const _ of this.round(undefined, errors));
    await this.explain(survivors);
    // The write-back of every file has been started by now, so these waits overlap.
    const files = [...this.files.byKey.values()];
    const drops = files.filter(({ state }) => state.owed.length > 0)
      .map((guarded) => ({
        file: toBatchFile(guarded, guarded.state.owed),
        guarded,
        pages: guarded.state.owed,
      }));
    this.total.stayedPages = await this.#drop(drops, errors, true);
    this.total.sharedFiles = files.filter(({ state }) => state.theirs.length > 0).length;
    errors.throwFirst();
  }
}
