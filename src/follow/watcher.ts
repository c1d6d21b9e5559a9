/**
 * Watches the files of calls whose reads and writes cannot be seen, such as `readFile` and `copyFile`. A
 * wrapper only tells it a name, and how that is used. The runtime keeps all its own fast paths.
 *
 * All files share one timer, which slows down while nothing changes and never keeps the process alive.
 * A file is active while the program may be using it. One that can be used at any later time then rests,
 * and is looked at seldom, or when the process has read from the disk.
 */

import type { EntryPoint, NamedUse } from "../../runtimes/runtime.ts";
import { ignore } from "../async/abort.ts";
import { atExit } from "../async/at_exit.ts";
import type { PathOrFd } from "../core/file.ts";
import { pathOfDescriptor } from "../core/io/small_output.ts";
import { MiB } from "../core/span.ts";
import { ignoreErrors, isError } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { under, workingDirectoryName } from "../sys/files/held_directory.ts";
import { isSameFile } from "../sys/files/identity.ts";
import { isLocal } from "../sys/files/mounts.ts";
import { HELD_PREFIX, isAppending } from "../sys/files/open.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { type Stat, STAT_FLAGS, statFd, tryStat, tryStatCached } from "../sys/files/stat.ts";
import { OwnFile } from "../sys/locks/own_file.ts";
import { ProgramFiles } from "../sys/locks/program_files.ts";
import { inBackgroundAfter } from "../sys/process/background_timer.ts";
import { ioCountersOf } from "../sys/process/processes.ts";
import type { EndOfCall } from "./around_call.ts";
import { type FollowOptions, isLargeEnough } from "./file_policy.ts";
import { setNewest } from "./reuse_history.ts";
import { MIN_SCAN_BYTES } from "./scan.ts";
import { SmallNames } from "./small_names.ts";
import { type Look, WatchedFile } from "./watched_file.ts";

const MIN_INTERVAL_MS = 10;
const MAX_INTERVAL_MS = 250;
/** The timer aims to look once for this many new bytes. A look holds a reader up, also on a slow disk. */
const BYTES_PER_LOOK = 8 * MiB;
/** The pause after a round of looks is at least this many times as long as the round. */
const PAUSE_PER_LOOK_TIME = 10;
/** While nothing changes, the pause may grow to this many times the round. */
const STALLED_PAUSE_PER_LOOK_TIME = 300;
/** Resting files are looked at this often, or less often if that would take more than their share of time. */
const RESTING_INTERVAL_MS = 2000;
const IDLE_PAUSE_PER_LOOK_TIME = 1000;
/** A file stays active for this long after it was named, or after its pages last changed. */
const ACTIVE_FOR_MS = 250;
/** Holes are cached without a read, so this share of some new pages is enough to have been fetched. */
const MIN_FETCHED_SHARE = 0.9;
const MAX_ACTIVE_FILES = 4096;
const MAX_KNOWN_FILES = 1024;

/** What a wrapper tells the watcher. */
export interface Naming {
  readonly target: PathOrFd;
  readonly access: NamedUse["access"];
  readonly lasts: EntryPoint["lasts"];
  /** How much is written, if that is known. */
  readonly bytes?: number;
  /** Whether the caller is a `Sync` function, for which the watcher may wait for the disk. */
  readonly blocks: boolean;
}

/** A file, and how the program uses it. */
interface Watch {
  readonly file: WatchedFile;
  /** The longest that any of its namings lasts. */
  lasts: EntryPoint["lasts"];
  callsUnderWay: number;
  activeUntil: number;
  /** What small appends have added since the last look. */
  appendedBytes: number;
}

function absolutePathOf(target: PathOrFd): string {
  if (typeof target === "number") return `${HELD_PREFIX}${target}`;
  return target.startsWith("/") ? target : under(`${workingDirectoryName() ?? "."}/`, target);
}

/** Returns undefined if there is no such file, and `"unknown"` if finding out could wait for a disk. */
function lookUp(target: PathOrFd, blocks: boolean): Stat | undefined | "unknown" {
  if (typeof target === "number") return statFd(target, true);
  const stat = blocks ? tryStat(target, STAT_FLAGS.dontSync) : tryStatCached(target);
  if (typeof stat !== "number") return stat;
  return !blocks && isError(stat, "EAGAIN", "ENOSYS", "EPERM", "EINVAL") ? "unknown" : undefined;
}

/** The runtime looks a cold name up on its own threads, ahead of the program's call. */
function noteOnceLookedUp(file: WatchedFile): void {
  const note = (): void => ignoreErrors(() => file.noteLate());
  if (libc().runtime.hidesPath?.(file.path)) return note();
  process.getBuiltinModule("node:fs").stat(fsPath(file.path), note);
}

/** The watcher of one patch, or of the stand-ins. */
export class Watcher {
  readonly #options: FollowOptions;
  readonly #active = new Set<Watch>();
  /** The files that a later naming may join, by access and path, from the one named longest ago. */
  readonly #known = new Map<string, Watch>();
  readonly #smallNames = new SmallNames();
  #intervalMs = MIN_INTERVAL_MS;
  #lastIntervalMs = MIN_INTERVAL_MS;
  /** When the next round is due, and the earliest time that the cost of the last one allows. */
  #dueTime = Infinity;
  #earliestTime = 0;
  #lastRoundMs = 0;
  #lastRestingRound = { time: 0, costMs: 0 };
  /** What the process has read from the disk in all, and how much of that no file accounts for yet. */
  #fetchedBytes: number | undefined;
  #unexplainedBytes = 0;

  constructor(options: FollowOptions) {
    this.#options = options;
  }

  #isTooSmall({ access, bytes = Infinity }: Naming): boolean {
    if (this.#options.policy === "all" || access === "read" || access === "append") return false;
    return bytes < MIN_SCAN_BYTES || (access === "replace" && !isLargeEnough(this.#options, bytes));
  }

  /** Small appends add up to a scan, and only then are they worth a look. */
  #skipsAppend({ target, bytes = Infinity }: Naming): boolean {
    const watch = this.#known.get(`append ${absolutePathOf(target)}`);
    if (!watch || this.#options.policy === "all") return false;
    watch.appendedBytes += bytes;
    if (watch.appendedBytes < MIN_SCAN_BYTES) return true;
    watch.appendedBytes = 0;
    return false;
  }

  #watchFor({ target, access, lasts }: Naming, stat: ReturnType<typeof lookUp>): Watch {
    const path = absolutePathOf(target);
    const key = `${access} ${path}`;
    let watch = this.#known.get(key);
    const seen = watch?.file.stat;
    if (watch && seen && typeof stat === "object" && isSameFile(seen, stat)) {
      // Pages that have come since the last look are not those of this call.
      if (!this.#active.has(watch) && access !== "append") this.#lookAtResting([watch], false);
      if (lasts !== "call" && watch.lasts !== "always") watch.lasts = lasts;
    } else {
      const file = new WatchedFile(
        this.#options,
        path,
        access,
        typeof target === "number" ? target : undefined,
      );
      watch = { file, lasts, callsUnderWay: 0, activeUntil: 0, appendedBytes: 0 };
      if (stat === "unknown") noteOnceLookedUp(file);
      else file.note(stat);
    }
    if (access === "read" || access === "append") {
      setNewest(this.#known, key, watch, MAX_KNOWN_FILES);
    }
    return watch;
  }

  /** Output that was closed a moment ago is dealt with before the program reads it back. */
  #settleOutput(stat: Stat, blocks: boolean): void {
    for (const watch of this.#active) {
      const { access, stat: seen } = watch.file;
      const isOutput = access !== "read" && seen && isSameFile(seen, stat);
      if (isOutput && watch.callsUnderWay === 0) this.#lookAtActive([watch], blocks);
    }
  }

  /** A copy of a file onto itself brings in no page, although it may set the file's times. */
  #isBeingRead({ target, blocks }: Naming): boolean {
    const sources = [...this.#known.values()].filter(({ file, callsUnderWay }) =>
      file.access === "read" && callsUnderWay > 0
    );
    if (sources.length === 0) return false;
    const stat = lookUp(target, blocks);
    return sources.some(({ file }) =>
      typeof stat === "object" && file.stat
        ? isSameFile(file.stat, stat)
        : file.path === absolutePathOf(target)
    );
  }

  #begin(naming: Naming): Watch | undefined {
    const { target, access, blocks } = naming;
    if (this.#isTooSmall(naming) || (access === "append" && this.#skipsAppend(naming))) {
      return undefined;
    }
    if (access === "replace" && this.#isBeingRead(naming)) return undefined;
    const name = typeof target === "string" && naming.lasts !== "call" ? target : undefined;
    if (access !== "read") this.#smallNames.clear();
    else if (name && this.#smallNames.has(name)) return undefined;
    const stat = access === "replace" ? undefined : lookUp(target, blocks);
    if (access === "read" && stat !== "unknown") {
      if (stat?.kind !== "file") return undefined;
      if (!isLargeEnough(this.#options, stat.size)) {
        if (name) this.#smallNames.add(name);
        return undefined;
      }
      this.#settleOutput(stat, blocks);
    }
    if (this.#active.size >= MAX_ACTIVE_FILES) return undefined;
    const watch = this.#watchFor(naming, stat);
    if (watch.file.isIgnored) return undefined;
    watch.file.noteRead();
    watch.callsUnderWay++;
    this.#activate(watch);
    this.#intervalMs = MIN_INTERVAL_MS;
    this.#setTimer();
    if (this.#fetchedBytes === undefined && naming.lasts === "always") this.#countFetchedBytes();
    return watch;
  }

  /** Starts to watch a file just before a call is made on it, unless it is of no concern. It never throws. */
  watch(naming: Naming): EndOfCall | undefined {
    const { target, access, lasts, blocks } = naming;
    const watch = ignoreErrors(() => {
      // A descriptor has been opened already, and so is never emptied.
      if (typeof target !== "number" || access === "read") return this.#begin(naming);
      this.leaveToFollower(pathOfDescriptor(target) ?? "");
      return this.#begin({ ...naming, access: isAppending(target) ? "append" : "write" });
    });
    if (!watch) return undefined;
    return (hasSucceeded) => {
      watch.callsUnderWay--;
      watch.file.hasSucceeded ||= hasSucceeded;
      if (lasts === "call") ignoreErrors(() => this.#endCall(watch, blocks));
      if (lasts === "open") ignoreErrors(() => watch.file.identify());
      // Inside a listener for the end of the process, this stops the watcher at once.
      atExit(this.stop);
      return blocks || lasts !== "call" ? undefined : watch.file.drained?.catch(ignore);
    };
  }

  /** A runtime may write a named file through its descriptor, which is followed too. That then decides. */
  leaveToFollower(path: string): void {
    this.#smallNames.clear();
    for (const { file, callsUnderWay } of this.#active) {
      if (file.access !== "read" && callsUnderWay > 0 && file.path === path) file.ignore();
    }
  }

  #endCall(watch: Watch, blocks: boolean): void {
    if (watch.lasts !== "call" || watch.callsUnderWay > 0) {
      return this.#lookAtActive([watch], blocks);
    }
    watch.file.look({
      blocks,
      descriptorOf: () => undefined,
      goesOn: () => false,
      claims: () => true,
    });
    this.#deactivate(watch, blocks);
  }

  #activate(watch: Watch): void {
    watch.activeUntil = performance.now() + ACTIVE_FOR_MS;
    this.#active.add(watch);
  }

  #deactivate(watch: Watch, blocks: boolean): void {
    const { file, lasts } = watch;
    const key = `${file.access} ${file.path}`;
    const staysKnown = file.access === "append" || (lasts === "always" && !file.isIgnored);
    this.#active.delete(watch);
    if (!staysKnown && this.#known.get(key) === watch) this.#known.delete(key);
    file.rest(blocks);
  }

  #countFetchedBytes(): void {
    const fetched = ioCountersOf("self")?.fetched ?? 0;
    this.#unexplainedBytes += fetched - (this.#fetchedBytes ?? fetched);
    this.#fetchedBytes = fetched;
  }

  /** Looks at some files. New pages are the program's if it `isUsing` them, or has fetched as much. */
  #lookAt(watches: Watch[], blocks: boolean, isUsing: boolean): void {
    const programFiles = new ProgramFiles();
    const lookFor = (watch: Watch): Look => ({
      blocks,
      descriptorOf: (stat) => programFiles.descriptorsOf(stat)?.[0],
      goesOn: (isOpen) => watch.callsUnderWay > 0 || (isOpen && watch.lasts !== "call"),
      claims: (bytes, isOpen) => {
        const isOurs = isUsing || isOpen || this.#unexplainedBytes >= MIN_FETCHED_SHARE * bytes;
        if (isOurs && watch.file.access === "read") this.#unexplainedBytes -= bytes;
        return isOurs;
      },
    });
    this.#countFetchedBytes();
    OwnFile.closingTogether(() => {
      for (const watch of watches) {
        const movedBytes = ignoreErrors(() => watch.file.look(lookFor(watch))) ?? 0;
        if (movedBytes > 0 || watch.file.isOpen) this.#activate(watch);
        if (movedBytes <= 0) continue;
        const fittingMs = this.#lastIntervalMs * BYTES_PER_LOOK / movedBytes;
        this.#intervalMs = Math.max(MIN_INTERVAL_MS, Math.min(this.#intervalMs, fittingMs));
      }
    });
    this.#unexplainedBytes = Math.max(0, this.#unexplainedBytes);
  }

  #lookAtActive(watches: Watch[], blocks: boolean): void {
    this.#lookAt(watches, blocks, true);
    for (const watch of watches) {
      const isOver = watch.file.isIgnored || performance.now() > watch.activeUntil;
      if (isOver && watch.callsUnderWay === 0) this.#deactivate(watch, blocks);
    }
  }

  #lookAtResting(watches: Watch[], blocks: boolean): void {
    this.#lookAt(watches, blocks, false);
  }

  #resting(): Watch[] {
    return [...this.#known.values()].filter((watch) =>
      watch.lasts === "always" && !watch.file.isIgnored && !this.#active.has(watch)
    );
  }

  #lookAtRestingIfDue(blocks: boolean): void {
    const startTime = performance.now();
    const { time, costMs } = this.#lastRestingRound;
    const hasFetched = this.#unexplainedBytes >= MIN_SCAN_BYTES;
    const pauseMs = hasFetched
      ? PAUSE_PER_LOOK_TIME * costMs
      : Math.max(RESTING_INTERVAL_MS, IDLE_PAUSE_PER_LOOK_TIME * costMs);
    if (startTime < time + pauseMs) return;
    // A file server is not asked for the sake of a file that nobody uses.
    const due = this.#resting().filter(({ file }) =>
      hasFetched || (file.stat && isLocal(file.stat))
    );
    if (due.length > 0) this.#lookAtResting(due, blocks);
    this.#unexplainedBytes = 0;
    this.#lastRestingRound = { time: startTime, costMs: performance.now() - startTime };
  }

  #runRound(blocks: boolean): void {
    const startTime = performance.now();
    this.#dueTime = Infinity;
    this.#lastIntervalMs = this.#intervalMs;
    this.#intervalMs *= 2;
    // A file whose last drop is still under way would show nothing new.
    const due = [...this.#active].filter(({ file }) => blocks || !file.drained);
    if (due.length < this.#active.size) this.#intervalMs = MIN_INTERVAL_MS;
    this.#lookAtActive(due, blocks);
    const endTime = performance.now();
    // A caller that blocks has waited for the disk, which is no cost of looking.
    const roundMs = blocks ? 0 : endTime - startTime;
    // One slow round, such as that which starts a worker, says nothing of the next.
    const costMs = Math.min(roundMs, this.#lastRoundMs);
    this.#lastRoundMs = roundMs;
    const longestMs = Math.max(MAX_INTERVAL_MS, STALLED_PAUSE_PER_LOOK_TIME * costMs);
    this.#intervalMs = Math.min(this.#intervalMs, longestMs);
    this.#earliestTime = endTime + PAUSE_PER_LOOK_TIME * costMs;
    this.#lookAtRestingIfDue(blocks);
    if (this.#active.size > 0 || this.#resting().length > 0) this.#setTimer();
  }

  #setTimer(): void {
    const now = performance.now();
    const dueTime = Math.max(
      now + this.#intervalMs,
      Math.min(this.#earliestTime, now + MAX_INTERVAL_MS),
    );
    if (this.#dueTime <= dueTime) return;
    this.#dueTime = dueTime;
    inBackgroundAfter(Math.ceil(dueTime - now), () => {
      if (this.#dueTime === dueTime) ignoreErrors(() => this.#runRound(false));
    });
  }

  /** Takes the place of the timer in a program that blocks, and so lets no timer fire. */
  lookIfOverdue(): void {
    if (this.#active.size === 0 || performance.now() < this.#dueTime + MIN_INTERVAL_MS) return;
    ignoreErrors(() => this.#runRound(true));
  }

  /** Drops what is left of all scans, on this thread, and forgets the files. */
  readonly stop = (): void => {
    const resting = this.#resting();
    if (resting.length > 0) this.#countFetchedBytes();
    if (resting.length > 0 && this.#unexplainedBytes >= MIN_SCAN_BYTES) {
      this.#lookAtResting(resting, true);
    }
    const programFiles = new ProgramFiles();
    const descriptorOf: Look["descriptorOf"] = (stat) => programFiles.descriptorsOf(stat)?.[0];
    for (const watch of this.#active) {
      ignoreErrors(() => {
        watch.file.look({ blocks: true, descriptorOf, goesOn: () => false, claims: () => true });
        watch.file.rest(true);
      });
    }
    this.#active.clear();
    this.#known.clear();
    this.#dueTime = Infinity;
  };
}
