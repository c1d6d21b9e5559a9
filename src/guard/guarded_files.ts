/** The files under the guarded paths, each with its state. */
import type { FileInfo } from "../core/file.ts";
import { type Identity, identityOf, keyOf } from "../sys/files/identity.ts";
import type { FoundFile } from "../tree/file_finder.ts";
import {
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

/** One file. */
export interface GuardedFile {
  readonly key: string;
  readonly identity: Identity;
  readonly birthMs: number;
  /** Where it was last seen. */
  info: FileInfo;
  /** Whether it would be given the same first state if it were found afresh, and so may be forgotten. */
  readonly isLate: boolean;
  /** The round that last found it. */
  round: number;
  state: FileState;
}

function include(files: Set<GuardedFile>, file: GuardedFile, isMember: boolean): void {
  if (isMember) files.add(file);
  else files.delete(file);
}

/** All the files. The sets only spare a search, and follow from the states. */
export class GuardedFiles {
  readonly byKey = new Map<string, GuardedFile>();
  readonly open = new Set<GuardedFile>();
  readonly shared = new Set<GuardedFile>();
  readonly needing: Readonly<Record<Need, Set<GuardedFile>>> = {
    "scan": new Set(),
    "check holders": new Set(),
    "measure": new Set(),
  };
  /** Whether any file has been found under another path than before. */
  haveMoved = false;
  #round = 0;

  #index(file: GuardedFile, state: FileState): void {
    include(this.open, file, isOpen(state));
    include(this.shared, file, isShared(state));
    const need = needOf(state);
    for (const [name, files] of Object.entries(this.needing)) include(files, file, name === need);
  }

  #remove(file: GuardedFile): void {
    file.state = IGNORED;
    this.#index(file, IGNORED);
    this.byKey.delete(file.key);
  }

  /** Returns the record of a file that a round has found, if it has one. */
  find({ entry, file: info }: FoundFile): GuardedFile | undefined {
    const file = this.byKey.get(keyOf(entry));
    // A new file may have the inode number of one that has gone.
    if (!file || file.birthMs !== entry.birthMs) return undefined;
    this.haveMoved ||= file.info.path !== info.path;
    file.info = info;
    file.round = this.#round;
    return file;
  }

  /** Makes the record of a file. */
  add({ entry, file: info }: FoundFile, state: FileState, isLate = false): GuardedFile {
    const key = keyOf(entry);
    const old = this.byKey.get(key);
    if (old) this.#remove(old);
    const file = {
      key,
      identity: identityOf(entry),
      birthMs: entry.birthMs,
      info,
      isLate,
      round: this.#round,
      state,
    };
    this.byKey.set(key, file);
    return file;
  }

  /** Applies an observation, and returns what follows from it. */
  observe(file: GuardedFile, observation: Observation): Decision {
    const decision = decide(file.state, observation);
    const { state } = decision;
    const wasCold = state === file.state && !needOf(state) && state.kind === "closed";
    if (wasCold) return decision;
    file.state = state;
    this.#index(file, state);
    return decision;
  }

  /**
   * Stops looking at the files that seem to have gone. Only the late ones are forgotten, because any
   * number of rounds can miss a file that keeps being renamed, and its record could not be made again.
   */
  endRound(): void {
    for (const file of this.byKey.values()) {
      if (this.#round - file.round !== ROUNDS_UNTIL_GONE) continue;
      if (file.isLate) this.#remove(file);
      else this.#index(file, IGNORED);
    }
    this.#round++;
  }
}
