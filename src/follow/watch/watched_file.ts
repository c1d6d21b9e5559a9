/** One file that is being read or written out of our sight, with what is known of its pages. */

import type { Fetched } from "../../cache/file_records.ts";
import type { PagedFile } from "../../core/file.ts";
import { addSmallOutput, SMALL_OUTPUT_BYTES } from "../../core/io/small_output.ts";
import {
  alignUp,
  bytesIn,
  difference,
  intersect,
  MiB,
  overlap,
  type Span,
  union,
  WINDOW_BYTES,
} from "../../core/span.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { readaheadBytesOf } from "../../sys/files/storage.ts";
import { isLockedByAnyone } from "../../sys/locks/posix_locks.ts";
import { fetchedBytes } from "../../sys/process/usage.ts";
import { queueSmallOutput } from "../../workers/small_output_queue.ts";
import type { FilePolicy } from "../file_policy.ts";
import { MIN_SCAN_BYTES, type Policy } from "../scan.ts";
import { dropInput, dropOutput, firstPartOf, type OutputJob } from "./drop_going.ts";
import type { FileAccess } from "./file_access.ts";
import { FileUses } from "./file_uses.ts";
import {
  afterClaiming,
  afterDropping,
  afterMeasuring,
  afterPassing,
  ALL_HOT,
  type KnownPages,
  passedPages,
} from "./known_pages.ts";
import { MOMENT_MS } from "./pace.ts";
import { surveyFrom } from "./survey.ts";
import type { Use } from "./use.ts";
import { explains, type Verdict } from "./whose_pages.ts";

/** A reader may still need this much before its readahead, as for a socket that has not sent it yet. */
const READ_MARGIN_BYTES = 4 * MiB;
/** The cost of the steps that are taken as a use begins. That covers 4 GiB of a cold file on most systems. */
const FIRST_SURVEY_COST = 16;

/** One turn of the watcher's work. */
export interface Turn {
  /** Whether the work on a file may wait for the disk. It is then done to its end. */
  blocks(file: WatchedFile): boolean;
  /** Whether the thread has to be given back. */
  isOver(): boolean;
}

/** A watched file. Its methods that take a turn return false if they have to be called again. */
export class WatchedFile {
  readonly direction: "read" | "write";
  readonly access: FileAccess;
  readonly policy: FilePolicy;
  readonly uses: FileUses;
  readonly #rules: Policy;
  #pages: KnownPages = ALL_HOT;
  /** Until a call is seen to have emptied the file, the pages before its old end are not that call's. */
  #oldSize = 0;
  /** How far the look or the drop of this round has got. */
  #position = 0;
  #distanceBytes: number | undefined;
  #job: OutputJob | undefined;
  readonly #followedCallsAtStart: number;
  readonly #fetchedAtStart = fetchedBytes();
  #claimedBytes = 0;
  /** While its only reader is one call: what that has passed. Such pages come back only by stray readahead. */
  #passedByOnlyCall: Span[] | undefined;
  #readers = 0;
  #isLeftAlone = false;

  constructor(direction: "read" | "write", access: FileAccess, policy: FilePolicy, rules: Policy) {
    this.direction = direction;
    this.access = access;
    this.policy = policy;
    this.uses = new FileUses(access);
    this.#rules = rules;
    this.#followedCallsAtStart = policy.record.followedCalls;
  }

  get #minSize(): number {
    return this.#rules === "all" ? 0 : this.#rules.minSize;
  }

  /** Drops no more of the file's pages. */
  leaveAlone(reason?: string): void {
    if (reason && !this.#isLeftAlone) this.policy.reportLeftAlone(reason);
    if (this.direction === "write" && !this.#isLeftAlone) {
      this.policy.record.isWatchedOutput = false;
    }
    this.#isLeftAlone = true;
    this.#pages = ALL_HOT;
  }

  /** Does some work on the open file, unless somebody else decides for it by now. */
  #whileOurs<Result>(blocks: boolean, work: (file: PagedFile) => Result): Result | undefined {
    const { record } = this.policy;
    if (this.#isSomeoneElses()) return undefined;
    return this.access.use(blocks, (file) => {
      const isLocked = this.#rules !== "all" && isLockedByAnyone(file.fd);
      record.isDatabase ||= isLocked && this.access.isStillOpen(file);
      return this.#isSomeoneElses() ? undefined : work(file);
    });
  }

  #isSomeoneElses(): boolean {
    const { record, isWanted } = this.policy;
    if (record.isDatabase && this.#rules !== "all") this.leaveAlone("it is a database");
    if (isWanted) this.leaveAlone("it was loaded on purpose");
    if (record.followedCalls !== this.#followedCallsAtStart) this.leaveAlone();
    return this.#isLeftAlone;
  }

  /** Measures the next step from the position. Returns its cost, or 0 at the end. */
  #surveyNext(file: PagedFile): number {
    const { unseen, missing } = this.#pages;
    const firstStarts = [unseen, missing].map((spans) =>
      spans.find(({ end }) => end > this.#position)?.start ?? Infinity
    );
    const start = Math.max(this.#position, Math.min(...firstStarts));
    if (start >= file.size) return 0;
    const { span, cached, cost } = surveyFrom(file, start);
    if (!this.access.isStillOpen(file)) return 0;
    if (!cached) {
      this.policy.reportHidden();
      this.leaveAlone();
      return 0;
    }
    if (this.direction === "read") this.policy.noteCached(overlap(cached, unseen));
    this.#pages = afterMeasuring(this.#pages, span, cached);
    this.#position = span.end;
    return cost;
  }

  /** Notes which of the pages that the file has now are missing, as far as that takes no time. */
  noteMissing(blocks: boolean): void {
    const whole = { start: 0, end: alignUp(this.access.stat.size, pageSize()) };
    this.#pages = { ...ALL_HOT, unseen: [whole] };
    this.#position = 0;
    this.#whileOurs(blocks, (file) => {
      let spent = 0;
      for (let cost = 1; cost > 0 && (blocks || spent < FIRST_SURVEY_COST); spent += cost) {
        cost = this.#surveyNext(file);
      }
    });
    if (this.direction === "read") return;
    // Once the file has been emptied, its hot pages would look missing too.
    this.#pages = { ...this.#pages, unseen: [] };
    this.#oldSize = whole.end;
  }

  /** Notes that the file had no pages from an offset on, when the program began to write it. */
  noteNewFrom(offset: number): void {
    if (this.#isSomeoneElses()) return;
    this.policy.record.isWatchedOutput = true;
    const missing = union(this.#pages.missing, [{ start: offset, end: Infinity }]);
    this.#pages = { ...this.#pages, missing };
  }

  /** Whether any page could come to be dropped. */
  get mayDrop(): boolean {
    const { unseen, missing } = this.#pages;
    return unseen.length + missing.length > 0 || this.hasNewPages;
  }

  /** Whether pages have been seen to arrive, and have not been dealt with. */
  get hasNewPages(): boolean {
    const { arrived, own, going } = this.#pages;
    return arrived.length + own.length + going.length > 0;
  }

  /** Whether so much may have been brought in that a call which ends should wait for a look. */
  get mayHoldScan(): boolean {
    if (!this.mayDrop) return false;
    return this.direction === "write" || this.#rules === "all" || this.hasNewPages ||
      fetchedBytes() - this.#fetchedAtStart >= MIN_SCAN_BYTES / 2;
  }

  /** Whether a look is worth its cost when the process has fetched only a little. */
  get needsEveryLook(): boolean {
    return this.#pages.scanned.length > 0 || this.policy.awaitsReturn;
  }

  /** Whether the account has to explain its new pages. A stand-in has been told to drop all that it finds. */
  get needsAccount(): boolean {
    return this.direction === "read" && this.#rules !== "all";
  }

  get arrivedBytes(): number {
    return bytesIn(this.#pages.arrived);
  }

  /** Adds a use. */
  join(use: Use): void {
    this.uses.add(use);
    if (use.lasts !== "name") this.#readers++;
    this.#passedByOnlyCall = this.#readers === 1 && use.lasts === "call" ? [] : undefined;
  }

  /** Takes in what has become of a use. */
  update(use: Use): void {
    if (use.hasSucceeded) this.#oldSize = 0;
    this.uses.update(use);
  }

  /** Whether the program may go on with the file. */
  checkUses(): boolean {
    return this.uses.check(this.#pages.own.length > 0);
  }

  /** Begins the look of a round. */
  beginLook(): void {
    if (this.direction === "write") this.access.locate(false);
    if (this.access.stat.size < this.#oldSize - pageSize()) this.#oldSize = 0;
    this.#position = this.#oldSize;
  }

  /** Looks for new pages. */
  look(turn: Turn): boolean {
    const blocks = turn.blocks(this);
    if (this.direction === "write" && blocks) this.access.locate(true);
    if (!this.mayDrop || this.access.stat.size < this.#minSize) return true;
    const bytesBefore = this.arrivedBytes;
    const isDone = this.#whileOurs(blocks, (file) => {
      while (this.#surveyNext(file) > 0) if (turn.isOver()) return false;
    });
    if (this.arrivedBytes > bytesBefore) this.uses.noteActivity();
    return isDone ?? true;
  }

  #distance(): number {
    if (this.direction === "write") return WINDOW_BYTES;
    // Readahead runs up to two of its windows ahead of a reader.
    this.#distanceBytes ??= 2 * readaheadBytesOf(this.access.stat.device) + READ_MARGIN_BYTES;
    return this.#distanceBytes;
  }

  #unclaimedOf(fetchedBytes: number): number {
    return fetchedBytes - this.#fetchedAtStart - this.#claimedBytes;
  }

  /** Whether a look could still show what has been read. A temporary file may be deleted or emptied first. */
  #canBeLookedAt(): boolean {
    return this.access.locate(false) !== undefined && this.access.stat.size >= this.#minSize;
  }

  /** Takes the missing pages for read, if they may have been. This is for a file that gets no further look. */
  assumeRead(): void {
    const unclaimedBytes = this.#unclaimedOf(fetchedBytes());
    // A name alone is no sign that anything is read.
    const leastBytes = this.#readers > 0 ? 1 : MIN_SCAN_BYTES;
    if (this.direction === "write" || unclaimedBytes < leastBytes) return;
    const { missing, arrived, scanned } = this.#pages;
    this.policy.noteRead(difference(union(missing, arrived), scanned));
  }

  /** Takes the verdict on its new pages, and has the policy decide on those that scans have passed. */
  judge(verdict: Verdict, fetched: Fetched, isInUse: boolean): void {
    if (this.needsAccount && this.policy.awaitsReturn && !this.#canBeLookedAt()) this.assumeRead();
    const isOurs = verdict === "ours" &&
      explains(this.#unclaimedOf(fetched.bytes), this.arrivedBytes);
    if (isOurs || !this.needsAccount) {
      if (this.direction === "read") {
        this.policy.noteRead(difference(this.#pages.arrived, this.#passedByOnlyCall ?? []));
      }
      this.#claimedBytes += this.arrivedBytes;
      this.#pages = afterClaiming(this.#pages, this.#rules === "all" ? 0 : MIN_SCAN_BYTES);
    } else if (verdict === "theirs" || this.uses.quietMs >= MOMENT_MS) {
      this.#pages = { ...this.#pages, arrived: [] };
    }
    this.#position = 0;
    if (this.#pages.own.length === 0 || this.#isSomeoneElses()) return;
    const passed = passedPages(this.#pages, isInUse ? this.#distance() : 0);
    if (passed.length === 0) return;
    const stray = overlap(passed, this.#passedByOnlyCall ?? []);
    const going = union(this.policy.toDrop(difference(passed, stray), this.direction), stray);
    this.#passedByOnlyCall &&= union(this.#passedByOnlyCall, going);
    this.#pages = afterPassing(this.#pages, passed, going);
  }

  #dropInput(turn: Turn): boolean {
    const blocks = turn.blocks(this);
    const isDone = this.#whileOurs(blocks, (file) => {
      while (true) {
        const left = intersect(this.#pages.going, { start: this.#position, end: Infinity });
        if (left.length === 0) return true;
        const window = firstPartOf(left, WINDOW_BYTES);
        const gone = dropInput(this.access, file, intersect(left, window), blocks);
        this.#pages = afterDropping(this.#pages, gone);
        if (!this.access.isStillOpen(file)) return true;
        this.#position = window.end;
        if (turn.isOver()) return false;
      }
    });
    return isDone ?? true;
  }

  /** Takes back the job on its output, so that we hold no descriptor. It waits if a worker has begun the job. */
  recallJob(): void {
    if (!this.#job) return;
    const { queue, spans } = this.#job;
    this.#job = undefined;
    if (!queue.cancel() || this.#isLeftAlone) return;
    this.#pages = { ...this.#pages, going: union(this.#pages.going, spans) };
  }

  #dropOutput(blocks: boolean): void {
    if (blocks) this.recallJob();
    const { going, own } = this.#pages;
    if (this.#job || going.length === 0 || this.#isSomeoneElses()) return;
    const job = dropOutput(this.access, going, (own.at(-1) ?? going.at(-1)!).end, blocks);
    if (!job) return;
    this.#pages = { ...this.#pages, going: difference(going, job.spans) };
    this.#job = job.done && job;
    job.done?.then(() => {
      if (this.#job !== job) return;
      this.#job = undefined;
      ignoreErrors(() => this.#dropOutput(false));
    });
  }

  /** Drops the pages that are to go. Output is left for later, unless it is in use or a call `isWaiting` for this. */
  drop(turn: Turn, isWaiting: boolean): boolean {
    if (this.#pages.going.length === 0 && !this.#job) return true;
    if (this.direction === "read") return this.#dropInput(turn);
    const blocks = turn.blocks(this);
    const isLarge = this.access.stat.size >= SMALL_OUTPUT_BYTES;
    if (isLarge && (!this.uses.isEmpty || isWaiting || blocks)) this.#dropOutput(blocks);
    return true;
  }

  /** Resolves once no worker is dropping its output. It is undefined if that is so already. */
  get draining(): Promise<void> | undefined {
    return this.#job?.done?.then(() => this.draining);
  }

  /** Whether a file that is no longer in use needs another round, for pages that are in doubt or were busy. */
  get hasLooseEnds(): boolean {
    if (this.#job) return true;
    const { arrived, going } = this.#pages;
    return this.direction === "read" && arrived.length + going.length > 0 &&
      this.uses.quietMs < 2 * MOMENT_MS;
  }

  /** Ends the watch. The rest of its output is dropped a little later by name, when it has been written. */
  end(blocks: boolean): void {
    const { access, policy } = this;
    const { missing, own, going } = this.#pages;
    if (this.direction === "write" && !this.#isSomeoneElses()) {
      // A file that has been renamed could not be looked at, but its last pages are surely the program's.
      const isLost = this.#oldSize === 0 && access.locate(blocks) === undefined &&
        !policy.keepsOutput;
      const spans = isLost ? union(union(missing, own), going) : [...going];
      const output = { path: access.path, identity: access.stat, spans, minSize: this.#minSize };
      if (spans.length > 0) addSmallOutput(output);
      queueSmallOutput(blocks);
    }
    const isQuiet = this.direction === "read" && this.#claimedBytes < MIN_SCAN_BYTES;
    policy.record.quietWatches = isQuiet ? policy.record.quietWatches + 1 : 0;
    if (!this.#isLeftAlone && access.stat.size >= this.#minSize) policy.report();
    this.leaveAlone();
  }
}
