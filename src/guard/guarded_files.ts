/**
 * The files under the guarded paths, each with its state.
 *
 * A tree may have millions of files, and most of them are cold: nothing of them is cached, and nobody has them
 * open. Such a file is only a bit in a set of inode numbers. It has a record while anything else is true of it.
 */
import type { FileInfo } from "../core/file.ts";
import type { SeenFile } from "../core/file_users.ts";
import { type Identity, identityOf, keyOf } from "../sys/files/identity.ts";
import { mayRepeatInodes } from "../sys/files/mounts.ts";
import type { FoundFile } from "../tree/file_finder.ts";
import { InodeSet } from "../tree/inode_set.ts";
import {
  COLD,
  decide,
  type Decision,
  type FileState,
  IGNORED,
  isOpen,
  isShared,
  type Need,
  needOf,
  type Observation,
} from "./file_state.ts";

/** One round can miss a file that is renamed while it runs, so a file has gone only after this many. */
const ROUNDS_UNTIL_GONE = 2;

/** The record of one file. */
export interface GuardedFile {
  /** The key of its identity. */
  readonly key: string;
  readonly identity: Identity;
  /** Where it was last seen, and its size then. */
  info: FileInfo;
  /** It is missing if we only know that the file is older than the guard. */
  readonly birthMs: number | undefined;
  /** Whether it would be given the same first state if it were found afresh. */
  readonly mayBeForgotten: boolean;
  /** The round that last found it. */
  round: number;
  state: FileState;
}

function include(files: Set<GuardedFile>, file: GuardedFile, isMember: boolean): void {
  if (isMember) files.add(file);
  else files.delete(file);
}

/** All the files. The public sets only spare a search, and follow from the states. */
export class GuardedFiles {
  /** When the guard began, by the clock that gives files their times. */
  readonly startMs: number;
  readonly open = new Set<GuardedFile>();
  readonly shared = new Set<GuardedFile>();
  readonly needing: Readonly<Record<Need, Set<GuardedFile>>> = {
    "scan": new Set(),
    "check holders": new Set(),
    "measure": new Set(),
  };
  readonly #records = new Map<string, GuardedFile>();
  /** The files that are older than the guard, and were cold when it first saw them. */
  readonly #cold = new InodeSet();
  #round = 0;

  constructor(startMs: number) {
    this.startMs = startMs;
  }

  /** Returns the records, which leave out the cold files. */
  records(): GuardedFile[] {
    return [...this.#records.values()];
  }

  /** A new file may have the inode number of one that has gone. */
  #areBornTogether(a: number | undefined, b: number | undefined): boolean {
    if (a !== undefined && b !== undefined) return a === b;
    return (a ?? b ?? 0) < this.startMs;
  }

  #newRecord(seen: SeenFile, state: FileState, mayBeForgotten: boolean): GuardedFile {
    const { identity, info, birthMs } = seen;
    const key = keyOf(identity);
    return { key, identity, info, birthMs, mayBeForgotten, round: this.#round, state };
  }

  /** Returns a file if it is guarded. A cold one is given a record, which is kept only once its state changes. */
  get(seen: SeenFile): GuardedFile | undefined {
    const { identity, birthMs } = seen;
    const record = this.#records.get(keyOf(identity));
    if (record) return this.#areBornTogether(record.birthMs, birthMs) ? record : undefined;
    const isCold = this.#cold.has(identity) && this.#areBornTogether(undefined, birthMs);
    return isCold ? this.#newRecord(seen, COLD, true) : undefined;
  }

  /** The same for a file that a round has found, whose record is brought up to date. */
  find(found: FoundFile): GuardedFile | undefined {
    const file = this.get(seenOf(found));
    if (file) Object.assign(file, { info: found.file, round: this.#round });
    return file;
  }

  /** Returns the records of the files that were found by the round which has just ended. */
  foundByLastRound(): GuardedFile[] {
    return this.records().filter(({ round }) => round === this.#round - 1);
  }

  #index(file: GuardedFile, state: FileState): void {
    include(this.open, file, isOpen(state));
    include(this.shared, file, isShared(state));
    const need = needOf(state);
    for (const [name, files] of Object.entries(this.needing)) include(files, file, name === need);
  }

  #remove(file: GuardedFile): void {
    file.state = IGNORED;
    this.#index(file, IGNORED);
    this.#records.delete(file.key);
  }

  /** Begins to guard a file. `isLate` says that a later round would give it the same state. */
  add(found: FoundFile, state: FileState, isLate = false): GuardedFile {
    const { entry } = found;
    const isBit = state === COLD && entry.birthMs < this.startMs && !mayRepeatInodes(entry);
    if (isBit) this.#cold.add(entry);
    const file = this.#newRecord(seenOf(found), state, isLate || isBit);
    const old = this.#records.get(file.key);
    if (old) this.#remove(old);
    if (state !== COLD || !file.mayBeForgotten) this.#records.set(file.key, file);
    return file;
  }

  /** Applies an observation, and returns what follows from it. */
  observe(given: GuardedFile, observation: Observation): Decision {
    // Two pieces of work may each have been given a record of one cold file.
    const file = this.#records.get(given.key) ?? given;
    if (!this.#areBornTogether(file.birthMs, given.birthMs)) return decide(IGNORED, observation);
    const decision = decide(file.state, observation);
    const { state } = decision;
    if (state === file.state && (state === COLD || state === IGNORED)) return decision;
    file.state = state;
    this.#index(file, state);
    if (state === COLD && file.mayBeForgotten) this.#records.delete(file.key);
    else this.#records.set(file.key, file);
    return decision;
  }

  /**
   * Stops looking at the files that seem to have gone. Not all are forgotten, because any number of
   * rounds can miss a file that keeps being renamed, and its hot pages could not be recorded again.
   */
  endRound(): void {
    for (const file of this.#records.values()) {
      if (this.#round - file.round !== ROUNDS_UNTIL_GONE) continue;
      if (file.mayBeForgotten) this.#remove(file);
      else this.#index(file, IGNORED);
    }
    this.#round++;
  }
}

function seenOf({ file, entry }: FoundFile): SeenFile {
  return { info: file, identity: identityOf(entry), birthMs: entry.birthMs };
}
