/** Finds the files that a walk takes in. */
import type { Sighting } from "../core/file.ts";
import { type Entry, type Folder, type Miss, NAMES_AT_ONCE } from "../core/walk/list.ts";
import { perform } from "../workers/pool.ts";
import { failureFrom } from "../sys/errno.ts";
import { close } from "../sys/open.ts";
import { hasPages, lacksPages } from "../sys/stat.ts";
import { globTest } from "./glob.ts";
import { cramps, type Room } from "./run_batches.ts";
import type { WalkOptions } from "./options.ts";
import { type Root, Roots } from "./roots.ts";
import { Seen } from "./inode_set.ts";

/** A file that has been taken in. */
export interface Found {
  readonly item: Sighting;
  readonly entry: Entry;
  /** The index of the path that led to it. */
  readonly origin: number;
}

interface Branch extends Folder {
  readonly root: Root;
  readonly entry: Entry;
}

const FOLDERS_AT_ONCE = 64;

function isMountedOn(parent: Entry, entry: Entry): boolean {
  // On overlayfs a plain file shows the device of its layer.
  return entry.device !== parent.device &&
    (entry.kind === "directory" || entry.mount !== parent.mount);
}

/** The search of one walk. */
export class Finder {
  readonly room: Room = { state: "ample" };
  directories = 0;
  readonly #roots: Roots;
  readonly #options: WalkOptions;
  readonly #fail: (error: Error, path: string) => void;
  readonly #isIncluded: (path: string) => boolean;
  readonly #isExcluded: (path: string) => boolean;
  readonly #seen = new Seen();
  /** A stack: going deep first keeps it short. */
  readonly #branches: Branch[] = [];
  #found: Found[] = [];

  /** `fail` is told of each path that cannot be looked at. */
  constructor(paths: unknown, options: WalkOptions, fail: (error: Error, path: string) => void) {
    this.#roots = new Roots(paths);
    this.#options = options;
    this.#fail = fail;
    this.#isIncluded = options.include?.length ? globTest(options.include) : () => true;
    this.#isExcluded = options.exclude?.length ? globTest(options.exclude) : () => false;
  }

  #admit(path: string, entry: Entry | Miss, root: Root, parent?: Entry): void {
    if (parent && this.#isExcluded(path)) return;
    const refusal = root.guard?.(path);
    if (refusal) return this.#fail(refusal, path);
    if ("failure" in entry) return this.#fail(failureFrom(entry.failure), path);
    if (parent && this.#options.oneFileSystem && isMountedOn(parent, entry)) return;
    const { kind, size, follow } = entry;
    if (kind === "directory") {
      if (!this.#seen.add(entry)) return;
      this.directories++;
      return void this.#branches.push({ path, follow, root, entry });
    }
    if ((parent ? kind !== "file" : this.#isExcluded(path)) || !this.#isIncluded(path)) return;
    if (!hasPages(kind)) return this.#fail(lacksPages(kind), path);
    if (size > (this.#options.maxSize ?? Infinity) || !this.#seen.add(entry)) return;
    // Kernels before 5.8 do not name mounts.
    const item = { path, kind, size, follow, mount: entry.mount || entry.device };
    this.#found.push({ item, entry, origin: root.index });
  }

  async #lookAtRoots(signal: AbortSignal): Promise<void> {
    const roots = await this.#roots.take(NAMES_AT_ONCE, signal);
    if (roots.length === 0) return;
    const entries = await perform("lookAt", roots.map(({ path }) => path));
    roots.forEach((root, i) => this.#admit(root.path, entries[i]!, root));
  }

  async #list(): Promise<void> {
    const branches = this.#branches.splice(-FOLDERS_AT_ONCE).reverse();
    const folders = branches.map(({ path, follow, fd }) => ({ path, follow, fd }));
    const lists = await perform("listFolders", folders, this.#options.follow ?? false);
    this.#branches.push(...branches.slice(lists.length).reverse());
    // First, so that they are closed even if a callback throws.
    lists.forEach(({ fd }, i) => fd === undefined || this.#branches.push({ ...branches[i]!, fd }));
    lists.forEach(({ entries, failure }, i) => {
      const { path, root, entry: parent, follow } = branches[i]!;
      const prefix = path.endsWith("/") ? path : `${path}/`;
      for (const entry of entries) this.#admit(prefix + entry.name, entry, root, parent);
      if (!failure) return;
      if (cramps(this.room, failure)) this.#branches.push({ path, root, entry: parent, follow });
      else this.#fail(failureFrom(failure), path);
    });
  }

  /** Gives the files of each trip, which may be none. */
  async *batches(signal: AbortSignal): AsyncGenerator<Found[], void> {
    try {
      while (this.#branches.length > 0 || !this.#roots.isDone) {
        signal.throwIfAborted();
        await (this.#branches.length > 0 ? this.#list() : this.#lookAtRoots(signal));
        const found = this.#found;
        this.#found = [];
        yield found;
      }
    } finally {
      this.#roots.close();
      for (const { fd } of this.#branches.splice(0)) if (fd !== undefined) close(fd);
    }
  }
}
