/**
 * What the guard decides about one file. It is all here, and nothing here makes a system call.
 *
 * A page that was cached at the start is *kept*. Any other page is sorted once, when a measurement
 * first shows it. It is *owed* if the program loaded it, and an owed page is dropped. It is *theirs*
 * if another process loaded it, and then stays. Until that can be told it is *unexplained*, and stays.
 *
 * | State       | Meaning                               | A new page is | Owed pages are dropped |
 * | ----------- | ------------------------------------- | ------------- | ---------------------- |
 * | ignored     | Its pages at the start are not known  | left alone    | never                  |
 * | closed      | Nobody is known to have it open       | unexplained   | at once                |
 * | open        | The program has it open               | owed          | behind the program     |
 * | shared      | Another process holds it              | theirs        | at once                |
 * | shared-open | Both have it open                     | owed          | behind the program     |
 * | released    | The other process has just let it go  | theirs        | at once                |
 *
 * | State       | Measured while open | Measured while closed | Scan: held  | Scan: not held |
 * | ----------- | ------------------- | --------------------- | ----------- | -------------- |
 * | closed      | open                | closed                | shared      | closed         |
 * | open        | open                | closed                | shared-open | open           |
 * | shared      | shared-open         | shared                | shared      | released       |
 * | shared-open | shared-open         | shared                | shared-open | shared-open    |
 * | released    | open                | closed                | shared      | released       |
 *
 * A page is also owed if the measurement that shows it is the first to find the file open. A scan of
 * the other processes makes the unexplained pages theirs if one holds the file, and otherwise owed.
 *
 * The guard may load pages ahead of the program. Those are *loaded* in any state, and stay until the
 * program has passed them. They are then owed.
 *
 * borg and rclone drop each page that they read, hot or not. A kept page that is missing is *lost*, and
 * is loaded again once the program has left the file. The kernel may be the one that takes such pages, so
 * that is done once for a file while the program runs, and once more at its end.
 *
 * `needOf` says which observation a state needs next. A shared file is checked for its holders again and
 * again, as otherwise the program's own pages would pass for theirs long after they have gone.
 *
 * So a kept page is never dropped, and a page that the program was seen to load is never theirs.
 */
import { NEARBY_BYTES } from "../core/io/drop_behind.ts";
import {
  alignDown,
  difference,
  intersect,
  overlap,
  type Span,
  union,
  WINDOW_BYTES,
} from "../core/span.ts";

/** Whole pages, in order. */
type Pages = readonly Span[];

/** What is known of one file. No page is in two of its lists. */
export interface FileState {
  readonly kind: "ignored" | "closed" | "open" | "shared" | "shared-open" | "released";
  readonly kept: Pages;
  readonly owed: Pages;
  readonly theirs: Pages;
  readonly unexplained: Pages;
  readonly loaded: Pages;
  /** Set once lost pages have been loaded again. */
  readonly wasReloaded?: boolean;
}

/** Something that was found out about a file. */
export type Observation =
  | {
    readonly kind: "measured";
    readonly cached: Pages;
    /** It is given if the program had the file open just before or just after. */
    readonly positions?: readonly number[];
    /** Set once the program has ended. */
    readonly isLast?: boolean;
  }
  /** Whether another process holds it open or mapped. */
  | { readonly kind: "scanned"; readonly isHeld: boolean }
  /** The guard has asked for these pages, which were not cached just then. */
  | { readonly kind: "loaded"; readonly pages: Pages }
  /** The program is done with what the guard has loaded before this offset. */
  | { readonly kind: "passed"; readonly end: number }
  /** These pages have surely gone. */
  | { readonly kind: "dropped"; readonly pages: Pages };

/** What follows from an observation. */
export interface Decision {
  readonly state: FileState;
  readonly drop: Pages;
  /** Kept pages to load again. */
  readonly reload?: Pages;
}

const NONE: Pages = [];
const EMPTY = { kept: NONE, owed: NONE, theirs: NONE, unexplained: NONE, loaded: NONE };

/** The state of a file that is left alone. */
export const IGNORED: FileState = { kind: "ignored", ...EMPTY };
/** The state of a file of which nothing is cached, and that nobody has open. */
export const COLD: FileState = { kind: "closed", ...EMPTY };

const STAYING_COLD: Decision = { state: COLD, drop: NONE };

/** Returns the first state of a file, given the pages that have to stay. */
export function firstState(kept: Pages): FileState {
  return kept.length === 0 ? COLD : { ...COLD, kept };
}

/** Whether the program had the file open when it was last measured. */
export function isOpen({ kind }: FileState): boolean {
  return kind === "open" || kind === "shared-open";
}

/** Whether another process held the file at the last scan. */
export function isShared({ kind }: FileState): boolean {
  return kind === "shared" || kind === "shared-open";
}

/** What has to be found out about a file, beyond what the looks and the rounds show. */
export type Need = "scan" | "check holders" | "measure";

/** Returns the observation that a state needs next, if there is one. */
export function needOf({ kind, unexplained }: FileState): Need | undefined {
  if (unexplained.length > 0) return "scan";
  if (kind === "shared") return "check holders";
  return kind === "released" ? "measure" : undefined;
}

function kindOf(shared: boolean, open: boolean): FileState["kind"] {
  if (shared) return open ? "shared-open" : "shared";
  return open ? "open" : "closed";
}

/**
 * Returns the pages that the program is done with. It may be about to read what follows each of its
 * positions. `pread` has no position, so if none is near the furthest page, that part is spared too.
 */
function behind(owed: Pages, positions: readonly number[]): Pages {
  const furthest = owed.at(-1)?.end ?? 0;
  const isFollowed = positions.some((position) =>
    position > 0 && furthest <= position + NEARBY_BYTES
  );
  const starts = isFollowed ? positions : [...positions, Math.max(0, furthest - NEARBY_BYTES)];
  const spared = starts.map((start) => ({
    start: alignDown(start, WINDOW_BYTES),
    end: alignDown(start + NEARBY_BYTES, WINDOW_BYTES) + WINDOW_BYTES,
  }));
  return difference(owed, union(spared, []));
}

function afterMeasuring(
  before: FileState,
  { cached, positions, isLast }: Observation & { kind: "measured" },
): Decision {
  if (before === COLD && cached.length === 0 && !positions) return STAYING_COLD;
  const { kept, loaded } = before;
  const added = difference(difference(cached, kept), loaded);
  const kind = kindOf(isShared(before), positions !== undefined);

  // A page that has gone is forgotten, as anyone may load it next.
  let owed = overlap(before.owed, added);
  let theirs = overlap(before.theirs, added);
  let unexplained = overlap(before.unexplained, added);
  const fresh = [owed, theirs, unexplained].reduce(difference, added);
  if (isOpen(before) || positions) owed = union(owed, fresh);
  else if (before.kind === "closed") unexplained = union(unexplained, fresh);
  else theirs = union(theirs, fresh);
  const drop = positions ? behind(owed, positions) : owed;
  const mayReload = !positions && (isLast || !before.wasReloaded);
  const reload = mayReload ? difference(kept, cached) : NONE;
  const wasReloaded = before.wasReloaded || reload.length > 0;
  return { state: { kind, kept, owed, theirs, unexplained, loaded, wasReloaded }, drop, reload };
}

function afterScan(before: FileState, isHeld: boolean): Decision {
  const explained = { ...before, unexplained: NONE };
  if (isHeld) {
    const theirs = union(before.theirs, before.unexplained);
    return { state: { ...explained, kind: kindOf(true, isOpen(before)), theirs }, drop: NONE };
  }
  const kind = before.kind === "shared" ? "released" : before.kind;
  const owed = union(before.owed, before.unexplained);
  return { state: { ...explained, kind, owed }, drop: isOpen(before) ? NONE : owed };
}

/** A measurement may have shown the pages first. A kept page that had gone is welcome back. */
function afterLoading(before: FileState, pages: Pages): FileState {
  const ours = difference(pages, before.kept);
  return {
    ...before,
    owed: difference(before.owed, ours),
    theirs: difference(before.theirs, ours),
    unexplained: difference(before.unexplained, ours),
    loaded: union(before.loaded, ours),
  };
}

function afterPassing(before: FileState, end: number): Decision {
  const behind = { start: 0, end: end === Infinity ? end : alignDown(end, WINDOW_BYTES) };
  const drop = intersect(before.loaded, behind);
  const state = {
    ...before,
    owed: union(before.owed, drop),
    loaded: difference(before.loaded, drop),
  };
  return { state, drop };
}

function nextDecision(state: FileState, observation: Observation): Decision {
  switch (observation.kind) {
    case "measured":
      return afterMeasuring(state, observation);
    case "scanned":
      return afterScan(state, observation.isHeld);
    case "loaded":
      return { state: afterLoading(state, observation.pages), drop: NONE };
    case "passed":
      return afterPassing(state, observation.end);
    case "dropped":
      return { state: { ...state, owed: difference(state.owed, observation.pages) }, drop: NONE };
  }
}

function isCold({ kind, kept, owed, theirs, unexplained, loaded }: FileState): boolean {
  const lists = [kept, owed, theirs, unexplained, loaded];
  return kind === "closed" && lists.every(({ length }) => length === 0);
}

/** Takes a state and an observation to the next state, and the pages to drop and to load. */
export function decide(state: FileState, observation: Observation): Decision {
  if (state.kind === "ignored") return { state, drop: NONE };
  const decision = nextDecision(state, observation);
  return isCold(decision.state) ? STAYING_COLD : decision;
}

/**
 * Returns the first state of a file that the first walk did not record. It may have been hot at the
 * start, unless it was made later. Without a time of birth, what it has cached now has to stay.
 */
export function lateState(birthMs: number, startMs: number, cached: Pages): FileState {
  if (birthMs === 0) return firstState(cached);
  return birthMs >= startMs ? COLD : IGNORED;
}
