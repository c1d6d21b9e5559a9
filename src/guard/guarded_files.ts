/** The files under the guarded paths, each with its state. */
import type { FileInfo } from "../core/file.ts";
import { type Identity, inodeOf, keyOf } from "../sys/files/identity.ts";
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

/** What the files of one directory share. */
interface Place {
  /** What goes in front of a file's name to make its path. */
  readonly prefix: string;
  readonly kind: FileInfo["kind"];
  readonly follow: boolean;
  readonly mount: number;
  readonly device: number;
  readonly inodeHigh: number;
}

/** One file. A tree may have millions, most of them cold and untouched, so it holds only a few values. */
export class GuardedFile {
  /** Where it was last seen, and its size then. */
  place: Place;
  name: string;
  size: number;
  readonly inodeLow: number;
  readonly birthMs: number;
  /** Its place in the first walk that found it. */
  readonly position: number;
  /** Whether it would be given the same first state if it were found afresh, and so may be forgotten. */
  isLate = false;
  /** The round that last found it. */
  round = 0;
  state: FileState;
  /** Its number in the layout for loading ahead, if it is in that. */
  file: number | undefined = undefined;

  constructor({ entry, file, position }: FoundFile, place: Place, name: string, state: FileState) {
    this.place = place;
    this.name = name;
    this.size = file.size;
    this.inodeLow = entry.inodeLow;
    this.birthMs = entry.birthMs;
    this.position = position;
    this.state = state;
  }

  get identity(): Identity {
    return { device: this.place.device, inodeHigh: this.place.inodeHigh, inodeLow: this.inodeLow };
  }

  get inode(): number {
    return inodeOf(this.identity);
  }

  get key(): string {
    return keyOf(this.identity);
  }

  get info(): FileInfo {
    const { prefix, kind, follow, mount } = this.place;
    return { path: prefix + this.name, kind, size: this.size, follow, mount };
  }
}

function nameOf({ parent, entry, file }: FoundFile): string {
  return parent ? entry.name : file.path;
}

function prefixOf({ parent }: FoundFile): string {
  if (!parent) return "";
  return parent.path.endsWith("/") ? parent.path : `${parent.path}/`;
}

function include(files: Set<GuardedFile>, file: GuardedFile, isMember: boolean): void {
  if (isMember) files.add(file);
  else files.delete(file);
}

/** All the files. The sets only spare a search, and follow from the states. */
export class GuardedFiles {
  /** By the device and the high half of the inode number, and then by its low half. */
  readonly #byInode = new Map<string, Map<number, GuardedFile>>();
  readonly open = new Set<GuardedFile>();
  readonly shared = new Set<GuardedFile>();
  readonly needing: Readonly<Record<Need, Set<GuardedFile>>> = {
    "scan": new Set(),
    "check holders": new Set(),
    "measure": new Set(),
  };
  #round = 0;
  #lastPlace: Place | undefined;

  #filesOf(
    { device, inodeHigh }: Pick<Identity, "device" | "inodeHigh">,
  ): Map<number, GuardedFile> {
    const key = `${device}:${inodeHigh}`;
    if (!this.#byInode.has(key)) this.#byInode.set(key, new Map());
    return this.#byInode.get(key)!;
  }

  /** Returns a file, given the key of its identity. */
  get(key: string): GuardedFile | undefined {
    const colon = key.lastIndexOf(":");
    return this.#byInode.get(key.slice(0, colon))?.get(Number(key.slice(colon + 1)));
  }

  *[Symbol.iterator](): Generator<GuardedFile> {
    for (const files of this.#byInode.values()) yield* files.values();
  }

  /** Returns `known` if that describes the file's place. The files of a directory come together. */
  #placeOf(found: FoundFile, known = this.#lastPlace): Place {
    const { file: { kind, follow, mount }, entry: { device, inodeHigh } } = found;
    const prefix = prefixOf(found);
    const isSame = known?.prefix === prefix && known.kind === kind && known.follow === follow &&
      known.mount === mount && known.device === device && known.inodeHigh === inodeHigh;
    if (isSame) return known;
    this.#lastPlace = { prefix, kind, follow, mount, device, inodeHigh };
    return this.#lastPlace;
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
    this.#filesOf(file.place).delete(file.inodeLow);
  }

  /** Returns the record of a file that a round has found, if it has one. */
  find(found: FoundFile): GuardedFile | undefined {
    const { entry } = found;
    const file = this.#filesOf(entry).get(entry.inodeLow);
    // A new file may have the inode number of one that has gone.
    if (!file || file.birthMs !== entry.birthMs) return undefined;
    file.place = this.#placeOf(found, file.place);
    // The old string is kept if it will do, as a new one would have to outlive a collection.
    if (nameOf(found) !== file.name) file.name = nameOf(found);
    file.size = found.file.size;
    file.round = this.#round;
    return file;
  }

  /** Returns the files that were found by the round which has just ended. */
  foundByLastRound(): GuardedFile[] {
    return [...this].filter(({ round }) => round === this.#round - 1);
  }

  /** Makes the record of a file. */
  add(found: FoundFile, state: FileState, isLate = false): GuardedFile {
    const files = this.#filesOf(found.entry);
    const old = files.get(found.entry.inodeLow);
    if (old) this.#remove(old);
    const file = new GuardedFile(found, this.#placeOf(found), nameOf(found), state);
    file.isLate = isLate;
    file.round = this.#round;
    files.set(file.inodeLow, file);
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
    for (const file of this) {
      if (this.#round - file.round !== ROUNDS_UNTIL_GONE) continue;
      if (file.isLate) this.#remove(file);
      else this.#index(file, IGNORED);
    }
    this.#round++;
  }
}
