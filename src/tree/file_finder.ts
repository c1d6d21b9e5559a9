/** Finds the files under some paths, once each, and applies the filters of a walk. */
import type { FileInfo } from "../core/file.ts";
import {
  type Directory,
  type DirectoryListing,
  type Entry,
  type FailedEntry,
  type ListOptions,
  NAMES_PER_BATCH,
} from "../core/walk/list.ts";
import { NOT_HELD } from "../input/working_directory.ts";
import { deserializeError, isGone, SystemError } from "../sys/errno.ts";
import { hasPages, noPagesError } from "../sys/files/file_kind.ts";
import { closeFile } from "../sys/locks/user_file.ts";
import { runUnlessAborted } from "../workers/pool.ts";
import { Concurrency } from "./concurrency.ts";
import { DescriptorShortage } from "./descriptor_shortage.ts";
import { globMatcher } from "./glob.ts";
import { InodeSet } from "./inode_set.ts";
import { type Anchored, isWithinSizes, type WalkOptions } from "./options.ts";
import type { OnPathError } from "./path_errors.ts";
import { type Root, Roots } from "./roots.ts";

/** A directory that a search has entered. */
export interface FoundDirectory {
  readonly path: string;
  /** It is 0 for a directory that was named. */
  readonly depth: number;
  readonly parent: FoundDirectory | undefined;
  readonly entry: Entry;
}

/** The options of a walk, with what only the package itself asks for. */
export interface SearchOptions extends Anchored<WalkOptions> {
  /** Whether all the files of a path have to be found before any of the next. */
  readonly isInOrder?: boolean;
  /** These two are called in the order of each directory's listing, and of the paths. */
  onDirectory?(directory: FoundDirectory): void;
  onFileFound?(file: FoundFile): void;
  /** Gets each file or directory that is met in a directory, and is skipped as it was found before. */
  onMetAgain?(entry: Entry, parent: FoundDirectory): void;
}

/** A file that passed the filters. */
export interface FoundFile {
  readonly file: FileInfo;
  readonly entry: Entry;
  /** The index of the path that led to it. */
  readonly origin: number;
  /** Whether the caller named it. If it was met in a directory, it may go without that being an error. */
  readonly isNamed: boolean;
  /** The directory that it was met in. */
  readonly parent?: FoundDirectory;
}

/** What a search met besides files. */
export interface SearchCounts {
  directories: number;
  /** The symbolic links that were passed over for want of `follow`. */
  skippedLinks: number;
}

interface PendingDirectory extends Directory {
  readonly root: Root;
  readonly entry: Entry;
  readonly found: FoundDirectory;
}

const DIRECTORIES_PER_BATCH = 64;
/** Each directory is opened by its whole path, so the time for a chain of them grows with the square. */
const MAX_DEPTH = 2048;
/** No further listing is begun while this many files wait to be taken. */
const MAX_FOUND_FILES = 2048;

function isOnOtherFileSystem(entry: Entry, parent: Entry): boolean {
  // On overlayfs a plain file shows the device of its layer, so its mount has to differ too.
  return entry.device !== parent.device &&
    (entry.kind === "directory" || entry.mount !== parent.mount);
}

/** One search. */
export class FileFinder {
  readonly shortage = new DescriptorShortage();
  readonly counts: SearchCounts = { directories: 0, skippedLinks: 0 };
  readonly #roots: Roots;
  readonly #options: SearchOptions;
  readonly #listOptions: ListOptions;
  readonly #onError: OnPathError;
  readonly #isIncluded: (path: string) => boolean;
  readonly #isExcluded: (path: string) => boolean;
  /** Links, bind mounts and overlapping paths can lead to any file twice, so all are remembered. */
  readonly #seen = new InodeSet();
  /** It is a stack, because going deep first keeps it short. */
  readonly #pending: PendingDirectory[] = [];
  /** The paths that have been looked at, and whose turn has not come. */
  readonly #waitingRoots: [Entry | FailedEntry, Root][] = [];
  #found: FoundFile[] = [];
  readonly #concurrency = new Concurrency();
  /** The listings that are under way. None rejects. */
  readonly #listings = new Set<Promise<void>>();
  /** Set once the search has failed or has been given up. */
  #end: { readonly error?: unknown } | undefined;

  /** With `withTimes`, each entry tells when its file was last written. */
  constructor(
    paths: unknown,
    options: SearchOptions,
    onError: OnPathError,
    withTimes = false,
  ) {
    const { cwd = NOT_HELD, follow = false } = options;
    this.#roots = new Roots(paths, cwd);
    this.#options = options;
    this.#listOptions = { follow, withTimes, prefix: cwd.prefix };
    this.#onError = onError;
    this.#isIncluded = options.include?.length ? globMatcher(options.include) : () => true;
    this.#isExcluded = options.exclude?.length ? globMatcher(options.exclude) : () => false;
  }

  #isNew(entry: Entry, parent: FoundDirectory | undefined): boolean {
    if (this.#seen.add(entry)) return true;
    if (parent) this.#options.onMetAgain?.(entry, parent);
    return false;
  }

  #addDirectory(path: string, entry: Entry, root: Root, parent?: FoundDirectory): void {
    if (parent?.depth === MAX_DEPTH) {
      const reason = `it is over ${MAX_DEPTH} directories deep`;
      return this.#onError(new SystemError("ENAMETOOLONG", "open", reason), path);
    }
    if (!this.#isNew(entry, parent)) return;
    this.counts.directories++;
    const found = { path, depth: parent ? parent.depth + 1 : 0, parent, entry };
    this.#pending.push({ path, follow: entry.follow, root, entry, found });
    this.#options.onDirectory?.(found);
  }

  #addFile(path: string, entry: Entry, root: Root, parent?: FoundDirectory): void {
    const { kind, size, follow } = entry;
    if (!isWithinSizes(size, this.#options) || !this.#isNew(entry, parent)) return;
    // Linux before 5.8 gives no mount id.
    const file = { path, kind, size, follow, mount: entry.mount || entry.device };
    const found = { file, entry, origin: root.index, isNamed: !parent, parent };
    this.#found.push(found);
    this.#options.onFileFound?.(found);
  }

  /** A directory that is named is always entered, but the filters apply to a file that is named. */
  #visitNamed(entry: Entry | FailedEntry, root: Root): void {
    const { path } = root;
    const refusal = root.checkPath?.(path);
    if (refusal) return this.#onError(refusal, path);
    if ("error" in entry) return this.#onError(deserializeError(entry.error), path);
    if (entry.kind === "directory") return this.#addDirectory(path, entry, root);
    if (this.#isExcluded(path) || !this.#isIncluded(path)) return;
    if (hasPages(entry.kind)) this.#addFile(path, entry, root);
    else this.#onError(noPagesError(entry.kind), path);
  }

  #visitInDirectory(path: string, entry: Entry | FailedEntry, parent: PendingDirectory): void {
    const { root } = parent;
    if (this.#isExcluded(path)) return;
    const refusal = root.checkPath?.(path);
    if (refusal) return this.#onError(refusal, path);
    if ("error" in entry) {
      const error = deserializeError(entry.error);
      if (!isGone(error)) this.#onError(error, path);
      return;
    }
    if (this.#options.oneFileSystem && isOnOtherFileSystem(entry, parent.entry)) return;
    if (entry.kind === "directory") return this.#addDirectory(path, entry, root, parent.found);
    if (!this.#isIncluded(path)) return;
    if (entry.kind === "file") this.#addFile(path, entry, root, parent.found);
    if (entry.kind === "symbolic link" && !this.#options.follow) this.counts.skippedLinks++;
  }

  #visitListing(directory: PendingDirectory, listing: DirectoryListing): void {
    const { path, found } = directory;
    const prefix = path.endsWith("/") ? path : `${path}/`;
    for (const entry of listing.entries) {
      this.#visitInDirectory(prefix + entry.name, entry, directory);
    }
    if (!listing.error) return;
    const error = deserializeError(listing.error);
    if (this.shortage.explains(error)) this.#pending.push({ ...directory, fd: undefined });
    else if (isGone(error) && found.parent) this.counts.directories--;
    else this.#onError(error, path);
  }

  async #statNextRoots(signal: AbortSignal): Promise<void> {
    const roots = await this.#roots.take(NAMES_PER_BATCH, signal);
    if (roots.length === 0) return;
    const paths = roots.map(({ path }) => path);
    const entries = await runUnlessAborted(signal, "statNamedPaths", paths, this.#listOptions);
    roots.forEach((root, index) => this.#waitingRoots.push([entries[index]!, root]));
  }

  async #visitNextRoots(signal: AbortSignal): Promise<void> {
    if (this.#waitingRoots.length === 0) await this.#statNextRoots(signal);
    while (this.#waitingRoots.length > 0) {
      this.#visitNamed(...this.#waitingRoots.shift()!);
      if (this.#options.isInOrder && this.#pending.length > 0) return;
    }
  }

  async #list(taken: PendingDirectory[], signal: AbortSignal): Promise<void> {
    const directories = taken.map(({ path, follow, fd }) => ({ path, follow, fd }));
    // A directory that is open would be lost with a request that is given up.
    const mayGiveUp = taken.every(({ fd }) => fd === undefined) ? signal : undefined;
    const options = this.#listOptions;
    const { result: listings, hasWaited } = await runUnlessAborted(
      mayGiveUp,
      "listDirectories",
      directories,
      options,
    );
    const notReached = taken.slice(listings.length);
    this.#pending.push(...notReached.reverse());
    // Those that are still open go back first, so that they are closed even if a callback throws.
    for (const [index, { fd }] of listings.entries()) {
      if (fd !== undefined) this.#pending.push({ ...taken[index]!, fd });
    }
    if (this.#end) return;
    listings.forEach((listing, index) => this.#visitListing(taken[index]!, listing));
    this.#concurrency.note(hasWaited, this.#pending.length);
  }

  /** On a slow disk, each listing that ends starts the next, whether or not the caller is waiting. */
  #startListings(signal: AbortSignal): void {
    const limit = this.shortage.state === "none" ? this.#concurrency.limit : 1;
    while (this.#listings.size < limit && this.#pending.length > 0) {
      const share = Math.min(Math.ceil(this.#pending.length / limit), DIRECTORIES_PER_BATCH);
      const listing = this.#list(this.#pending.splice(-share).reverse(), signal).catch((error) => {
        this.#end ??= { error };
      }).then(() => {
        this.#listings.delete(listing);
        const goesOn = this.#concurrency.isSlow && this.#found.length < MAX_FOUND_FILES;
        if (goesOn && !this.#end && !signal.aborted) this.#startListings(signal);
      });
      this.#listings.add(listing);
    }
  }

  get #hasDirectories(): boolean {
    return this.#pending.length > 0 || this.#listings.size > 0;
  }

  get #isDone(): boolean {
    return !this.#hasDirectories && this.#found.length === 0 && this.#waitingRoots.length === 0 &&
      this.#roots.isDone;
  }

  async #findMore(signal: AbortSignal): Promise<void> {
    if (!this.#hasDirectories) return await this.#visitNextRoots(signal);
    this.#startListings(signal);
    await Promise.race(this.#listings);
  }

  /** Yields the files in batches, of which some may be empty. */
  async *batches(
    signal: AbortSignal = new AbortController().signal,
  ): AsyncGenerator<FoundFile[], void> {
    try {
      while (!this.#isDone || this.#end) {
        signal.throwIfAborted();
        if (this.#found.length === 0 && !this.#end) await this.#findMore(signal);
        if (this.#end) throw this.#end.error;
        const found = this.#found;
        this.#found = [];
        yield found;
      }
    } finally {
      this.#end ??= {};
      this.#roots.close();
      // A directory that a listing leaves open would otherwise be lost.
      await Promise.all(this.#listings);
      for (const { fd } of this.#pending.splice(0)) {
        if (fd !== undefined) closeFile(fd);
      }
    }
  }
}
