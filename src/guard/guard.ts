/**
 * Keeps the cache of some paths as it was, while another program reads and writes them.
 *
 * The guard first records what is cached. While the program runs, it drops other pages in two ways.
 * Ten times a second it looks at the files that the program has open, and drops what lies behind the
 * program's position in each. It also goes round all the files, to find those that were open only for
 * a moment. When the program has ended, it goes round once more.
 *
 * New pages may also be those of a service that uses the same files. So a file with new pages is left
 * until the other processes have been scanned. If one of them holds it open or mapped, the file is
 * shared. Nothing of a shared file is dropped, and each round records afresh what is cached, until the
 * program is seen to have it open. It is then dropped back to the last record while it is open, and
 * once more when it has been closed. In doubt, pages stay.
 */
import { ignore } from "../async/abort.ts";
import { CpuThrottle } from "../async/cpu_throttle.ts";
import { sleep } from "../async/sleep.ts";
import type { BatchFile } from "../core/pages/batch.ts";
import { MiB, type Span, union } from "../core/span.ts";
import { ProcessTree } from "../process/process_tree.ts";
import { isGone } from "../sys/errno.ts";
import { keyOf } from "../sys/identity.ts";
import { FileFinder, type FoundFile } from "../tree/file_finder.ts";
import type { WalkOptions } from "../tree/options.ts";
import { PathErrors } from "../tree/path_errors.ts";
import { inBatches, runBatches } from "../tree/run_batches.ts";
import { walk } from "../tree/walk.ts";
import {
  createGuardedFile,
  type GuardedFile,
  spansBehind,
  toBatchItem,
  toWholePages,
  unkeptSpans,
} from "./guarded_file.ts";
import { Neighbours } from "./neighbours.ts";

const TICK_MS = 100;
/** The open files are looked at when the program has moved this much, or after so many ticks. */
const LOOK_AFTER_BYTES = 4 * MiB;
const LOOK_AFTER_TICKS = 20;
/** The same for a round of all the files. With less traffic, a round is also spread out in time. */
const ROUND_AFTER_BYTES = 16 * MiB;
const ROUND_AFTER_TICKS = 10;

/** What the guard did. */
export interface GuardTotal {
  droppedPages: number;
  /** The pages that should have gone at the end, and could not be dropped. */
  stayedPages: number;
  /** The files that were left alone because the kernel hides their state. */
  unknownFiles: number;
  /** The files in which pages were left to another process. */
  sharedFiles: number;
  skippedLinks: number;
}

interface GuardItem {
  readonly file: BatchFile;
  readonly guarded: GuardedFile;
}

/** While the program runs, failures are not reported. It may yet make a missing path, for one. */
const QUIETLY = new PathErrors("evict", ignore);

function onItemError(errors: PathErrors): (item: GuardItem, error: Error) => void {
  return ({ file }, error) => {
    if (!isGone(error)) errors.add(error, file.path);
  };
}

function unkeptItem(file: GuardedFile): GuardItem {
  return toBatchItem(file, unkeptSpans(file));
}

/** Whether it is known what must stay of a file that the program has open. */
function mayDropBehind(file: GuardedFile): boolean {
  return file.isShared || file.isChecked;
}

/** The guard of one run. */
export class Guard {
  readonly total: GuardTotal = {
    droppedPages: 0,
    stayedPages: 0,
    unknownFiles: 0,
    sharedFiles: 0,
    skippedLinks: 0,
  };
  readonly #paths: string[];
  readonly #options: WalkOptions;
  readonly #neighbours = new Neighbours();
  /** All the files, by the key of their identity. */
  readonly #files = new Map<string, GuardedFile>();
  /** The files that have new pages, and wait for a scan of the other processes. */
  readonly #unchecked = new Set<GuardedFile>();
  /** The files that have been shared at any time. */
  readonly #everShared = new Set<GuardedFile>();
  readonly #open = new Set<GuardedFile>();

  constructor(paths: string[], options: WalkOptions) {
    this.#paths = paths;
    this.#options = options;
  }

  /** Records what is cached. */
  async begin(): Promise<void> {
    const { skippedLinks } = await walk(this.#paths, this.#options, {
      request: { action: "ranges" },
      errors: QUIETLY,
      onResult: (found, { cachedSpans }) => {
        const kept = cachedSpans && toWholePages(cachedSpans);
        this.#files.set(keyOf(found.entry), createGuardedFile(found, kept));
        if (!kept) this.total.unknownFiles++;
      },
    });
    this.total.skippedLinks = skippedLinks;
  }

  /** Drops pages, and resolves to the items of which some stayed, each with their number. */
  async #evict(
    items: GuardItem[],
    flush = false,
    errors = QUIETLY,
  ): Promise<Map<GuardItem, number>> {
    const stayed = new Map<GuardItem, number>();
    await runBatches(inBatches(items), {
      request: { action: "evict", flush },
      onResult: (item, { before, counts: { cached } }) => {
        this.total.droppedPages += Math.max(0, (before ?? 0) - (cached ?? 0));
        if (cached) stayed.set(item, cached);
      },
      onError: onItemError(errors),
    });
    return stayed;
  }

  /** Scans the other processes for the files that wait for it. Resolves to those that are not held. */
  async #checkFiles(program?: ProcessTree): Promise<GuardedFile[]> {
    const files = [...this.#unchecked];
    if (files.length === 0) return [];
    this.#unchecked.clear();
    const held = await this.#neighbours.findHeld([...files, ...this.#everShared], program);
    for (const file of this.#everShared) file.wasReleased = !held.has(file);
    for (const file of files) {
      file.isChecked = file.isOpen;
      if (!held.has(file) || file.isShared) continue;
      file.isShared = true;
      file.kept = file.lastRecord ?? file.kept;
      this.#everShared.add(file);
    }
    return files.filter((file) => !file.isShared);
  }

  /** Checks the files that wait for it, if a scan is affordable, and drops those that are closed. */
  async #checkAndDrop(program: ProcessTree): Promise<void> {
    if (this.#unchecked.size === 0 || !this.#neighbours.mayScan) return;
    const unshared = await this.#checkFiles(program);
    this.#noteOpenFiles(program);
    // Dropping starts the write-back of dirty pages, which a later round then finds clean.
    await this.#evict(unshared.filter((file) => !file.isOpen).map(unkeptItem));
  }

  /** Marks the files that the program has open, and returns its positions in each. */
  #noteOpenFiles(program: ProcessTree): Map<GuardedFile, number[]> {
    const positionsByFile = new Map<GuardedFile, number[]>();
    for (const [key, positions] of program.openFilePositions()) {
      const file = this.#files.get(key);
      if (!file?.kept) continue;
      file.isOpen = true;
      this.#open.add(file);
      positionsByFile.set(file, positions);
    }
    return positionsByFile;
  }

  /** Deals with files that the program has closed. A round finds those that are not yet checked. */
  async #afterClosing(files: GuardedFile[]): Promise<void> {
    await this.#evict(files.filter(mayDropBehind).map(unkeptItem));
    for (const file of files) {
      file.isOpen = false;
      file.isChecked = false;
      this.#open.delete(file);
    }
  }

  async #dropBehindProgram(program: ProcessTree): Promise<void> {
    const positions = this.#noteOpenFiles(program);
    await this.#afterClosing([...this.#open].filter((file) => !positions.has(file)));

    const behind = new Map<GuardedFile, Span[]>();
    await runBatches(inBatches([...positions.keys()].map(unkeptItem)), {
      request: { action: "ranges" },
      onResult: ({ guarded }, { cachedSpans }) => {
        const spans = spansBehind(cachedSpans ?? [], positions.get(guarded)!);
        if (spans.length === 0) return;
        if (this.#neighbours.wasJustFree(guarded)) guarded.isChecked = true;
        if (mayDropBehind(guarded)) behind.set(guarded, spans);
        else this.#unchecked.add(guarded);
      },
      onError: ignore,
    });
    await this.#evict([...behind].map(([file, spans]) => toBatchItem(file, spans)));
    await this.#checkAndDrop(program);
  }

  async #followOpenFiles(program: ProcessTree, signal: AbortSignal): Promise<never> {
    let bytesAtLastLook = 0;
    for (let ticks = 0;; ticks++) {
      await sleep(TICK_MS, signal);
      program.update();
      const isBusy = program.bytesMoved - bytesAtLastLook >= LOOK_AFTER_BYTES;
      // The sooner a shared file is seen to be closed, the fewer of the service's new pages go.
      const hasSharedFileOpen = [...this.#open].some((file) => file.isShared);
      if (!isBusy && !hasSharedFileOpen && ticks % LOOK_AFTER_TICKS > 0) continue;
      bytesAtLastLook = program.bytesMoved;
      await this.#dropBehindProgram(program);
    }
  }

  /** Returns the item that measures a file in a round, unless it is left alone. */
  #itemsToMeasure(found: FoundFile): GuardItem[] {
    const key = keyOf(found.entry);
    let file = this.#files.get(key);
    // A new file may have the inode number of one that has gone.
    if (file?.birthNs !== found.entry.birthNs) {
      file = createGuardedFile(found, []);
      this.#files.set(key, file);
    }
    file.info = found.file;
    if (!file.kept || found.file.size === 0) return [];
    return [file.isShared ? toBatchItem(file, undefined) : unkeptItem(file)];
  }

  #record(file: GuardedFile, cached: Span[]): void {
    if (!file.isShared) this.#unchecked.add(file);
    if (file.isOpen) return;
    if (!file.isShared) {
      file.lastRecord = union(file.kept!, toWholePages(cached));
      return;
    }
    file.kept = toWholePages(cached);
    file.lastRecord = undefined;
    if (file.wasReleased) file.isShared = false;
  }

  /** Goes round all the files, and records those that are shared or have new pages. */
  async #measureAll(
    errors: PathErrors,
    live?: { program: ProcessTree; signal: AbortSignal; afterBatch(files: number): Promise<void> },
  ): Promise<void> {
    const finder = new FileFinder(this.#paths, this.#options, errors.add);
    const itemsOf = (batch: FoundFile[]): GuardItem[] =>
      batch.flatMap((found) => this.#itemsToMeasure(found));
    const measured: { file: GuardedFile; cached: Span[] }[] = [];
    const recordMeasured = (): void => {
      if (measured.length === 0) return;
      // This comes after the measuring, so that a record has nothing of a file that is now open.
      if (live) this.#noteOpenFiles(live.program);
      for (const { file, cached } of measured.splice(0)) this.#record(file, cached);
    };
    async function* batches(): AsyncGenerator<GuardItem[]> {
      for await (const batch of finder.batches(live?.signal)) {
        recordMeasured();
        await live?.afterBatch(batch.length);
        yield itemsOf(batch);
      }
    }
    await runBatches(batches(), {
      request: { action: "ranges" },
      shortage: finder.shortage,
      signal: live?.signal,
      onResult: ({ file, guarded }, { cachedSpans }) => {
        // A file that was found to be shared meanwhile has been measured only in part.
        const isStale = guarded.isShared && file.request !== undefined;
        if (!cachedSpans || isStale || (cachedSpans.length === 0 && !guarded.isShared)) return;
        measured.push({ file: guarded, cached: cachedSpans });
      },
      onError: onItemError(errors),
    });
    recordMeasured();
  }

  async #goRound(program: ProcessTree, signal: AbortSignal): Promise<never> {
    let bytesAtLastRound = 0;
    while (true) {
      const bytesBefore = bytesAtLastRound;
      const isQuiet = (): boolean => program.bytesMoved - bytesBefore < ROUND_AFTER_BYTES;
      const throttle = new CpuThrottle();
      let ticks = 0;
      do {
        await sleep(TICK_MS, signal);
        ticks++;
      } while (ticks < ROUND_AFTER_TICKS && isQuiet());
      bytesAtLastRound = program.bytesMoved;
      const afterBatch = (files: number): Promise<void> =>
        throttle.afterBatch(files, signal, isQuiet);
      await this.#measureAll(QUIETLY, { program, signal, afterBatch });
      await this.#checkAndDrop(program);
    }
  }

  /** Drops pages behind a program until the signal is aborted. */
  async watch(pid: number, signal: AbortSignal): Promise<void> {
    const program = new ProcessTree(pid);
    await Promise.allSettled([
      this.#followOpenFiles(program, signal),
      this.#goRound(program, signal),
    ]);
  }

  /** Drops all that need not stay, and waits for what has to be written first. */
  async end(): Promise<void> {
    const errors = new PathErrors("evict", this.#options.onError);
    await this.#afterClosing([...this.#open]);
    await this.#measureAll(errors);
    const unshared = await this.#checkFiles();
    // The first pass starts the write-back of all files, so that the second waits for them together.
    const dirty = await this.#evict(unshared.map(unkeptItem), false, errors);
    const stayed = await this.#evict([...dirty.keys()], true, errors);
    for (const pages of stayed.values()) this.total.stayedPages += pages;
    this.total.sharedFiles = this.#everShared.size;
  }
}
