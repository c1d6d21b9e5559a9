/** Decides which files a walk takes in, and keeps the lists of what is still to be looked at. */
import { hasCode } from "../sys/errno.ts";
import { readNames } from "../sys/folder.ts";
import { close, open } from "../sys/open.ts";
import { requirePages, type Stat, statPath } from "../sys/stat.ts";
import type { Task } from "../sys/task.ts";
import { globTest } from "./glob.ts";
import type { Root } from "./roots.ts";
import { Seen } from "./seen.ts";

/** Which files under the paths are taken in. */
export interface Selection {
  /** If any are given, only files that match one of these globs. */
  include?: readonly string[];
  /** Not files or directories that match one of these globs. */
  exclude?: readonly string[];
  /** Not files of more bytes than this. */
  maxSize?: number | bigint;
  /** Not what is on another file system than the path that led to it. */
  oneFileSystem?: boolean;
  /** Follow symbolic links that are met on the way. One that is named is always followed. */
  follow?: boolean;
}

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
  *examine({ path, root, parent }: Entry): Task<Found | undefined> {
    const isExcluded = this.#isExcluded(path);
    if (isExcluded && parent) return;
    const refusal = root.guard?.(path);
    if (refusal) throw new Refusal("", { cause: refusal });
    let follow = !parent;
    let stat = yield* statPath(path, follow);
    if (stat.kind === "symbolic link" && this.#selection.follow) {
      try {
        stat = yield* statPath(path, follow = true);
      } catch (error) {
        if (!hasCode(error, "ENOENT", "ENOTDIR")) throw error; // It dangles.
      }
    }
    if (parent && this.#selection.oneFileSystem && isMountedOn(parent, stat)) return;
    if (stat.kind === "directory") {
      if (!this.#seen.add(stat)) return;
      this.directories++;
      this.folders.push({ path, root, stat, follow });
      return;
    }
    if (parent && stat.kind !== "file") return;
    if (isExcluded || !this.#isIncluded(path)) return;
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
