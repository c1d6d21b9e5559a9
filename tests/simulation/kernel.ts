// A model of the kernel: files, their pages, descriptors and locks. It holds the truth, and `faults` gets
// each thing that the package does against its rules.
import { posix } from "node:path";
import { time } from "./clock.ts";

export const MiB = 2 ** 20;
export const PAGE = 64 * 1024;
export const READAHEAD = MiB / 4;
const WRITE_BACK_MS = 3;

/** A cached page has the `owner` that brought it in. Only those of the `"program"` may be dropped. */
class File {
  pages = new Map();
  /** The pages that are on the disk. */
  stored = new Set();
  size = 0;
  isLocked = false;
  failsToStore = false;
  /** Set if the program has not named it, so that it must not be opened. */
  isUnnamed = false;
  fetchedBytes = 0;
  /** How often the package has opened it. */
  timesOpened = 0;

  constructor(name, inode) {
    Object.assign(this, { name, inode, birthMs: Math.floor(time()) });
  }

  *indexesOf(start, end) {
    for (let index = Math.floor(start / PAGE); index * PAGE < Math.min(end, this.size); index++) {
      yield index;
    }
  }

  get cachedBytes() {
    return this.pages.size * PAGE;
  }

  /** Makes every cached page one that has to stay. */
  protect(owner) {
    for (const page of this.pages.values()) page.owner = owner;
  }
}

let lastInode = 0;

class Kernel {
  reset(random) {
    this.random = random;
    this.faults = [];
    this.names = new Map();
    this.coldNames = new Set();
    this.descriptors = new Map();
    this.slowestWorkerMs = random.pick([1, 100]);
    // Slow calls spread a round over many turns, between which anything can happen.
    this.callMs = random.pick([0.001, 0.02, 0.1]);
    // Another process that syncs the file system holds the pages that it has waited for.
    this.heldBySyncMs = random.pick([0, 0, 10]);
    this.mayBlock = false;
    this.mayUseSpareMemory = false;
    this.fetchedBytes ??= 0;
  }

  /** Does something during which a call may wait for the disk. */
  whileBlocking(action) {
    const before = this.mayBlock;
    this.mayBlock = true;
    try {
      return action();
    } finally {
      this.mayBlock = before;
    }
  }

  waitForDisk(what) {
    if (!this.mayBlock) this.faults.push(`the event loop waited for ${what}`);
  }

  create(path) {
    const file = new File(path, ++lastInode);
    this.names.set(posix.resolve("/", path), file);
    return file;
  }

  /** Looks a name up as the program does, which brings it into the cache. */
  find(path) {
    this.coldNames.delete(posix.resolve("/", path));
    return this.names.get(posix.resolve("/", path));
  }

  rename(from, to) {
    this.names.set(to, this.find(from));
    this.names.delete(from);
  }

  open(description, lowest = 3) {
    let fd = lowest;
    while (this.descriptors.has(fd)) fd++;
    this.descriptors.set(fd, { flags: 0, position: 0, mark: 0, ...description });
    return fd;
  }

  /** Lets a thread of the runtime close its file. The next file that it opens may get the same number. */
  beforeCallOn(fd) {
    const description = this.descriptors.get(fd);
    if (description?.callsUntilClose === undefined) return;
    description.callsUntilClose--;
    if (description.callsUntilClose >= 0) return;
    this.descriptors.delete(fd);
    if (this.random.below(2) === 0) return;
    this.open({ file: new File("another", ++lastInode), thread: description.thread }, fd);
  }

  /** Returns how many descriptors the package has of a file, or of any. */
  heldBy(file) {
    return [...this.descriptors.values()].filter((one) =>
      one.isOurs && (!file || one.file === file)
    ).length;
  }

  load(file, start, end, owner) {
    for (const index of file.indexesOf(start, end)) {
      if (file.pages.has(index)) continue;
      file.pages.set(index, { owner });
      if (owner === "a neighbour") continue;
      this.fetchedBytes += PAGE;
      file.fetchedBytes += PAGE;
    }
  }

  write(file, start, end, ownerOf = () => "the program") {
    file.size = Math.max(file.size, end);
    for (const index of file.indexesOf(start, end)) {
      file.pages.set(index, {
        owner: file.pages.get(index)?.owner ?? ownerOf(index),
        isDirty: true,
      });
    }
  }

  truncate(file, size) {
    for (const index of file.indexesOf(size, Infinity)) {
      file.pages.delete(index);
      file.stored.delete(index);
    }
    file.size = size;
  }

  /** Returns the cached pages of a span, once those write-backs have ended whose time has come. */
  pagesOf(file, start, end) {
    const pages = [];
    for (const index of file.indexesOf(start, end)) {
      const page = file.pages.get(index);
      if (page?.cleanTime <= time()) {
        page.cleanTime = undefined;
        if (!file.failsToStore) file.stored.add(index);
      }
      if (page) pages.push([index, page]);
    }
    return pages;
  }

  startWriteBack(file, start, end) {
    for (const [, page] of this.pagesOf(file, start, end)) {
      if (!page.isDirty) continue;
      this.waitForDisk(`the write-back of ${file.name}`);
      Object.assign(page, { isDirty: false, cleanTime: time() + WRITE_BACK_MS });
      page.heldUntil = page.cleanTime + this.heldBySyncMs;
    }
  }

  dontNeed(file, start, end) {
    this.startWriteBack(file, start, end);
    for (const [index, page] of this.pagesOf(file, start, end)) {
      const isWhole = index * PAGE >= start && (index + 1) * PAGE <= end;
      if (!isWhole || page.cleanTime !== undefined || page.heldUntil > time()) continue;
      if (page.owner !== "the program") {
        this.faults.push(`a page of ${page.owner} was dropped from ${file.name}`);
      }
      if (!file.stored.has(index)) {
        this.faults.push(`the only copy of a page of ${file.name} was dropped`);
      }
      file.pages.delete(index);
    }
  }
}

export const kernel = new Kernel();
