/**
 * One file that the watcher looks at. It is found by its name, and known by its identity from then on.
 * A descriptor of our own is held only while the program has the file open, or a worker has work on it.
 */

import type { NamedUse } from "../../runtimes/runtime.ts";
import { type PagedFile, toPagedFile } from "../core/file.ts";
import { currentPathOf, pathOfDescriptor } from "../core/io/small_output.ts";
import { cachedSpans, canUseCachestat } from "../core/pages/measure.ts";
import {
  alignDown,
  alignUp,
  bytesIn,
  difference,
  MiB,
  overlap,
  type Span,
  union,
  WINDOW_BYTES,
} from "../core/span.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { isSameFile } from "../sys/files/identity.ts";
import { close, HELD_PREFIX, O_PATH, tryOpen } from "../sys/files/open.ts";
import {
  isOpenAs,
  modifiedMsAt,
  type Stat,
  STAT_FLAGS,
  statFd,
  tryStat,
} from "../sys/files/stat.ts";
import { knownStorageOf, readaheadBytesOf, storageAt } from "../sys/files/storage.ts";
import { OwnFile } from "../sys/locks/own_file.ts";
import { fileClockMs } from "../sys/process/clock.ts";
import { queueSmallOutput } from "../workers/small_output_queue.ts";
import { CacheWorkQueue } from "./cache_work_queue.ts";
import { type FilePolicy, type FollowOptions, isLargeEnough, policyFor } from "./file_policy.ts";
import {
  arrivedPages,
  type KnownPages,
  NO_PAGES,
  passedPages,
  withCached,
  withHot,
} from "./new_pages.ts";
import { MIN_SCAN_BYTES } from "./scan.ts";
import { finishWrites } from "./write_run.ts";

/** Readahead runs up to two of its windows ahead of a reader. This is taken where its size is not known. */
const USUAL_READAHEAD_BYTES = 8 * MiB;
/** A reader may still need this much before those windows, as for a socket that has not sent it yet. */
const READ_MARGIN_BYTES = 4 * MiB;

/** What the watcher knows at one look. */
export interface Look {
  /** Whether the work has to be done before the look returns. */
  readonly blocks: boolean;
  /** Returns a descriptor by which the program has a file open, if it has one. */
  descriptorOf(stat: Stat): number | undefined;
  /** Whether the program may go on to read or write, given whether it seems to have the file open. */
  goesOn(isOpen: boolean): boolean;
  /** Whether some bytes that have come into the cache are the program's. */
  claims(bytes: number, isOpen: boolean): boolean;
}

/** A file whose pages are being watched. */
interface Subject {
  readonly policy: FilePolicy;
  readonly storage: PagedFile["storage"];
  /** While the program goes on, pages this near to the newest stay. */
  readonly distance: number;
}

type State =
  /** The name has not been looked up yet. What is cached at the first look counts as hot. */
  | { readonly kind: "unseen" }
  /** The call empties or creates the file. Once it is seen to have done so, all pages are new. */
  | { readonly kind: "awaited" }
  /** The file is too small so far. */
  | { readonly kind: "small"; readonly stat: Stat }
  | { readonly kind: "watched"; readonly stat: Stat; readonly subject: Subject }
  | { readonly kind: "ignored" };

/** The pages of one named file. */
export class WatchedFile {
  readonly path: string;
  readonly access: NamedUse["access"];
  /** Whether the program had the file open at the last look. */
  isOpen = false;
  /** Set once the call is known to have done its work. */
  hasSucceeded = false;
  readonly #options: FollowOptions;
  readonly #givenFd: number | undefined;
  readonly #namedAtMs = fileClockMs();
  #state: State;
  /** The pages before this offset are of no concern, as they are before an append. */
  #start = 0;
  #pages: KnownPages = NO_PAGES;
  /** The pages that are to go, and that have not been seen gone yet. */
  #dropping: Span[] = [];
  #held: { readonly file: PagedFile; readonly queue: CacheWorkQueue } | undefined;
  #draining: Promise<void> | undefined;

  /** `path` is absolute. For a call that was given a descriptor, it is that descriptor's in `/proc`. */
  constructor(options: FollowOptions, path: string, access: NamedUse["access"], givenFd?: number) {
    this.#givenFd = givenFd;
    this.#options = options;
    this.path = path;
    this.access = access;
    this.#state = { kind: access === "replace" ? "awaited" : "unseen" };
  }

  /** What the file was when it was first seen. */
  get stat(): Stat | undefined {
    return "stat" in this.#state ? this.#state.stat : undefined;
  }

  /** Whether no later look can find anything to do. */
  get isIgnored(): boolean {
    return this.#state.kind === "ignored";
  }

  /** Resolves once the work of the last look is done. It is undefined if that is so already. */
  get drained(): Promise<void> | undefined {
    return this.#draining;
  }

  /** Leaves the file alone from now on. */
  ignore(): void {
    this.#state = { kind: "ignored" };
  }

  /** Takes note of the file as it is before the program uses it. `stat` is missing if there is none. */
  note(stat: Stat | undefined): void {
    if (this.#state.kind !== "unseen") return;
    if (!stat && this.access !== "read") {
      this.#state = { kind: "awaited" };
      return;
    }
    const isOfUse = stat?.kind === "file" &&
      (this.access !== "read" || isLargeEnough(this.#options, stat.size));
    this.#state = isOfUse ? { kind: "small", stat } : { kind: "ignored" };
    if (!isOfUse) return;
    const whole = { start: 0, end: alignUp(stat.size, pageSize()) };
    if (this.access === "append") {
      this.#start = alignDown(stat.size, pageSize());
      return;
    }
    this.#pages = withHot(NO_PAGES, [whole]);
    const cached = this.#measure(undefined);
    if (cached) this.#pages = withHot(NO_PAGES, cached);
    this.#release(false);
  }

  /** Looks the name up now, although the program's call has begun. */
  noteLate(): void {
    if (this.#state.kind !== "unseen") return;
    const stat = tryStat(this.path, STAT_FLAGS.dontSync);
    const isFound = typeof stat !== "number";
    // A file that has been made since is one that a lookup in time would not have found.
    this.note(isFound && stat.birthMs < this.#namedAtMs ? stat : undefined);
  }

  /** Tells the policy that the program reads the file, which may be output that it reads back. */
  noteRead(): void {
    if (this.#state.kind !== "watched" || this.access !== "read") return;
    this.#state.subject.policy.noteRead({ start: 0, end: this.#state.stat.size });
  }

  /** A call may fail, or do nothing, and its path may come to lead to another file. */
  #findRewritten(isOpen: (stat: Stat) => boolean): void {
    const stat = tryStat(this.path, STAT_FLAGS.dontSync);
    if (typeof stat === "number") return;
    if (stat.kind !== "file") return this.ignore();
    const isNew = stat.birthMs >= this.#namedAtMs;
    const isRewritten = isNew || (modifiedMsAt(this.path) >= this.#namedAtMs &&
      (this.hasSucceeded || isOpen(stat)));
    if (isRewritten) this.#state = { kind: "small", stat };
  }

  /** Finds out which file the name has led to, so that a later rename does not matter. */
  identify(isOpen: (stat: Stat) => boolean = () => false): void {
    this.noteLate();
    if (this.#state.kind === "awaited") this.#findRewritten(isOpen);
  }

  #subjectAt(path: string, stat: Stat): Subject | undefined {
    const storage = knownStorageOf(stat) ?? storageAt(path) ?? "disk";
    if (storage === "memory") return undefined;
    // A second open on FUSE may empty the cache, and its close may end an upload.
    if (storage === "fuse") {
      this.#options.log?.(this.path, "left alone, as it is on FUSE");
      return undefined;
    }
    const policy = policyFor(this.#options, realPathOf(path) ?? this.path, stat);
    const distance = this.access === "read"
      ? 2 * (readaheadBytesOf(stat.device) ?? USUAL_READAHEAD_BYTES) + READ_MARGIN_BYTES
      : WINDOW_BYTES;
    return policy && { policy, storage, distance };
  }

  /** Opens the file if it is worth that. `fd` is the program's descriptor of it, if there is one. */
  #hold(fd: number | undefined): void {
    if (!("stat" in this.#state)) return;
    const identity = this.#state.stat;
    const path = fd === undefined
      ? this.access === "read" ? this.path : currentPathOf({ path: this.path, identity })
      : `${HELD_PREFIX}${fd}`;
    const stat = path === undefined ? -1 : tryStat(path, STAT_FLAGS.dontSync);
    if (typeof stat === "number" || !isSameFile(stat, identity)) {
      // Another thread may have closed that descriptor since it was listed.
      return fd === undefined ? this.ignore() : this.#hold(undefined);
    }
    if (this.#state.kind === "small") {
      if (!isLargeEnough(this.#options, stat.size)) return;
      const subject = this.#subjectAt(path!, stat);
      this.#state = subject ? { kind: "watched", stat, subject } : { kind: "ignored" };
    }
    if (this.#state.kind !== "watched") return;
    const file = toPagedFile(this.#givenFd ?? -1, stat, undefined, this.#state.subject.storage);
    // A descriptor that the call was given will do, unless it may be one that cannot be mapped.
    const needsOwn = file.fd < 0 || !canUseCachestat(file);
    const own = needsOwn ? OwnFile.open(path!, identity) : undefined;
    if (own) file.fd = own.fd;
    if (needsOwn && !own) return;
    const queue = new CacheWorkQueue(file, own, (gone) => this.#forgetDropped(gone));
    this.#held = { file, queue };
  }

  /** Returns the cached pages, or undefined if they cannot be looked at now. */
  #measure(fd: number | undefined): Span[] | undefined {
    // The program may have closed a descriptor that it gave, and its number may be another file's.
    if (this.#held && !isOpenAs(this.#held.file.fd, this.#held.file.identity!)) {
      this.#release(false);
    }
    if (!this.#held) this.#hold(fd);
    if (!this.#held || this.#state.kind !== "watched") return undefined;
    const { file } = this.#held;
    file.size = statFd(file.fd, true).size;
    const cached = cachedSpans(file, { start: this.#start, end: file.size });
    if (cached) return cached;
    this.#state.subject.policy.reportHidden();
    this.#state = { kind: "ignored" };
    return undefined;
  }

  #release(blocks: boolean): void {
    this.#held?.queue.release(blocks);
    this.#held = undefined;
  }

  /** Has the policy decide on the pages that scans have newly passed. Returns how many bytes are to go. */
  #judgePassed({ policy, distance }: Subject, goesOn: boolean): number {
    const passed = difference(passedPages(this.#pages, goesOn ? distance : 0), this.#dropping);
    if (passed.length === 0) return 0;
    const isRead = this.access === "read";
    const going = isRead ? policy.toDropOfLoaded(passed) : policy.toDropOfWritten(passed);
    this.#pages = withHot(this.#pages, difference(passed, going));
    this.#dropping = union(this.#dropping, going);
    return bytesIn(going);
  }

  #drop(goesOn: boolean, blocks: boolean): void {
    const { file, queue } = this.#held!;
    const spans = this.#dropping;
    if (spans.length === 0) return;
    const wait = { start: spans[0]!.start, end: spans.at(-1)!.end };
    if (this.access === "read") queue.add({ kind: "drop", spans });
    else if (goesOn) queue.add({ kind: "write", step: { wait, spans } });
    else finishWrites({ file, queue }, { wait, spans }, file.size - this.#start);
    if (queue.hasWaitingWork) queue.add({ kind: "measure", span: wait });
    // A few clean pages go faster than a worker would answer.
    queue.run(blocks || (this.access === "read" && !goesOn && bytesIn(spans) <= MiB));
    queueSmallOutput(blocks);
    const draining = queue.drained?.then(() => {
      if (this.#draining !== draining) return;
      this.#draining = undefined;
      if (!this.isOpen) this.#release(false);
    });
    this.#draining = draining;
  }

  /** Notes which pages have gone, so that they count as new if the program comes back to them. */
  #forgetDropped(uncached: Span[]): void {
    const gone = overlap(this.#dropping, uncached);
    this.#dropping = difference(this.#dropping, gone);
    this.#pages = { ...this.#pages, fresh: difference(this.#pages.fresh, gone) };
  }

  /** Drops what scans have passed. Returns how many bytes have come since the last look, or else gone or are going. */
  look(look: Look): number {
    this.identify((stat) => look.descriptorOf(stat) !== undefined);
    const { stat } = this;
    const fd = stat && look.descriptorOf(stat);
    const wasOpen = this.isOpen;
    this.isOpen = fd !== undefined;
    try {
      const cached = this.#measure(fd);
      if (!cached || this.#state.kind !== "watched") return 0;
      const before = this.#pages;
      const arrived = arrivedPages(before, cached);
      const isOurs = arrived.length > 0 && look.claims(bytesIn(arrived), wasOpen || this.isOpen);
      const minScanBytes = this.#options.policy === "all" ? 0 : MIN_SCAN_BYTES;
      this.#pages = withCached(isOurs ? before : withHot(before, arrived), cached, minScanBytes);
      this.#dropping = overlap(this.#dropping, this.#pages.fresh);
      // The program may have opened the file just after its descriptors were listed.
      const goesOn = look.goesOn(this.isOpen || arrived.length > 0);
      const goingBytes = this.#judgePassed(this.#state.subject, goesOn);
      const goneBytes = bytesIn(before.fresh) - bytesIn(this.#pages.fresh);
      this.#drop(goesOn, look.blocks);
      return isOurs ? bytesIn(arrived) : goneBytes + goingBytes;
    } finally {
      if (!this.isOpen && !this.#draining) this.#release(look.blocks);
    }
  }

  /** Ends a period of use. Pages that are cached by now stay. */
  rest(blocks: boolean): void {
    if (this.#state.kind === "watched") this.#state.subject.policy.report();
    const { fresh, scanned } = this.#pages;
    if (this.access === "append") {
      this.#start = Math.max(this.#start, (scanned.at(-1)?.end ?? 0) - pageSize());
    } else {
      const staying = difference(fresh, this.#dropping);
      this.#pages = withHot({ ...this.#pages, scanned: [] }, staying);
    }
    this.isOpen = false;
    this.#release(blocks);
  }
}

/** Returns a path without its symbolic links, as the globs and the follower of a descriptor see it. */
function realPathOf(path: string): string | undefined {
  const fd = tryOpen(path, O_PATH);
  if (fd < 0) return undefined;
  const real = pathOfDescriptor(fd);
  close(fd);
  return real;
}
