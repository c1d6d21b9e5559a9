/** Decides which files a walk takes in, and keeps the lists of what is still to be looked at. */
import { hasCode } from "../sys/errno.ts";
import { readNames } from "../sys/folder.ts";
import { close, open } from "../sys/open.ts";
import { requirePages, type Stat, statPath } from "../sys/stat.ts";
import type { Task } from "../sys/task.ts";
import { globTest } from "./glob.ts";
import type { TreeOptions } from "./options.ts";
import type { Root } from "./roots.ts";
import { Seen } from "./seen.ts";

type Selection = Pick<TreeOptions, "include" | "exclude" | "maxSize" | "oneFileSystem" | "follow">;

/** A name that has been met. */
export interface Entry {
  readonly path: string;
  readonly root: Root;
  /** The directory that it is in, unless it is the root. */
  readonly parent?: Stat;
}

/** An entry that has been taken in. */
export interface Found extends Entry {
  readonly stat: Stat;
  /** Whether to follow a link when opening it. */
  readonly follow: boolean;
  /** Set while a directory is partly read. */
  fd?: number;
}

/** The runtime forbids reading a path. Its own error is the cause. */
export class Refusal extends Error {}

/** A directory with fewer names is read whole, so that a deep tree keeps no descriptors open. */
const NAMES_AT_ONCE = 512;

function isMountedOn(parent: Stat, stat: Stat): boolean {
  // On overlayfs a plain file shows the device of its layer.
  return stat.device !== parent.device &&
    (stat.kind === "directory" || stat.mount !== parent.mount);
}

/** The search of one walk. */
export class Finder {
  /** Both are stacks: going deep first keeps them short. */
  readonly entries: Entry[] = [];
  readonly folders: Found[] = [];
  directories = 0;
  readonly #selection: Selection;
  readonly #isIncluded: (path: string) => boolean;
  readonly #isExcluded: (path: string) => boolean;
  readonly #seen = new Seen();

  constructor(selection: Selection) {
    this.#selection = selection;
    this.#isIncluded = selection.include?.length ? globTest(selection.include) : () => true;
    this.#isExcluded = globTest(selection.exclude ?? []);
  }

  /** Gives the entry if it is a file to work on. Nothing is opened to find that out. */
  *examine(entry: Entry): Task<Found | undefined> {
    const { path, root, parent } = entry;
    if (parent && this.#isExcluded(path)) return;
    const refusal = root.guard?.(path);
    if (refusal) throw new Refusal("", { cause: refusal });
    const stat = yield* statPath(path, !parent);
    if (stat.kind !== "symbolic link") return this.admit(entry, stat, !parent);
    try {
      if (this.#selection.follow) return this.admit(entry, yield* statPath(path, true), true);
    } catch (error) {
      if (!hasCode(error, "ENOENT", "ENOTDIR")) throw error; // Else it dangles.
    }
  }

  /** The rest of {@linkcode examine}, once it is known what the entry is. */
  admit({ path, root, parent }: Entry, stat: Stat, follow: boolean): Found | undefined {
    if (parent && this.#selection.oneFileSystem && isMountedOn(parent, stat)) return;
    if (stat.kind === "directory") {
      if (!this.#seen.add(stat)) return;
      this.directories++;
      this.folders.push({ path, root, stat, follow });
      return;
    }
    if (parent && stat.kind !== "file") return;
    if (this.#isExcluded(path) || !this.#isIncluded(path)) return;
    requirePages(stat.kind);
    if (stat.size > (this.#selection.maxSize ?? Infinity)) return;
    return this.#seen.add(stat) ? { path, root, stat, follow } : undefined;
  }

  /** Adds some of a directory's entries, and puts it back if it has more. */
  *list(folder: Found): Task<void> {
    const { path, root, stat: parent, follow } = folder;
    const fd = folder.fd ?? (yield* open(path, follow));
    const prefix = path.endsWith("/") ? path : `${path}/`;
    let hasMore = false;
    try {
      for (let count = 0, names; !hasMore && (names = yield* readNames(fd));) {
        for (const name of names) this.entries.push({ path: prefix + name, root, parent });
        hasMore = (count += names.length) >= NAMES_AT_ONCE;
      }
    } finally {
      if (hasMore) this.folders.push({ ...folder, fd });
      else yield* close(fd);
    }
  }

  /** Closes what a walk that stopped early left open. */
  *close(): Task<void> {
    for (const { fd } of this.folders.splice(0)) if (fd !== undefined) yield* close(fd);
  }
}
