// Files in a known cache state, made and measured without the code under test.
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { tmpdir } from "node:os";
import process from "node:process";
import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { assertPages, testDirectories } from "./reclaim.ts";

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

export const sh = (command, ...args) =>
  execFileSync(command, args, { encoding: "utf8", stdio: "pipe" }).trim();

export const PAGE = Number(sh("getconf", "PAGESIZE"));

const TMPFS = 0x01021994;
export const DISK = [tmpdir(), "/var/tmp"].find((path) => fs.statfsSync(path).type !== TMPFS);
export const SCRATCH = process.env.PAGECACHE_SCRATCH ?? DISK;

const TYPES = { 0xef53: "ext4", 0x58465342: "xfs", 0x9123683e: "btrfs", 0x65735546: "fuse" };
export const isOn = (...types) => types.includes(TYPES[fs.statfsSync(SCRATCH).type]);

/** What `evict` or `prefetch` of a path in the scratch directory gives in place of this. */
export const reported = (change) =>
  isOn("fuse") && change.pages > 0 ? { reason: "own-cache", ...change, before: null } : change;

/** The number of cached pages, by util-linux. */
export function fincore(path) {
  return Number(sh("fincore", "--noheadings", "--output=PAGES", path));
}

/** The same for each of many files. */
export function fincoreEach(paths) {
  return sh("fincore", "--noheadings", "--output=PAGES", ...paths).split("\n").map(Number);
}

/** The number of cached pages of a tree or a device, by vmtouch. */
export function cachedPagesUnder(path) {
  return Number(sh("vmtouch", path).match(/Resident Pages: (\d+)/)[1]);
}

export const sum = (numbers) => numbers.reduce((sum, number) => sum + number, 0);

/** The kernel skips a page that it is moving to compact memory, so one drop may not be enough. */
function dropUntilCold(path, drop, countPages) {
  let cached = Infinity;
  for (let drops = 0; drops < 3 && cached > 0; drops++) {
    sh(...drop);
    cached = countPages(path);
  }
  assertEquals(cached, 0, `${path} could not be made cold`);
}

export function makeCold(path) {
  const drop = ["dd", `of=${path}`, "oflag=nocache", "conv=notrunc,fdatasync", "count=0"];
  dropUntilCold(path, drop, fincore);
}

/** Makes the pages of all the files under a directory cold. */
export function makeTreeCold(path) {
  sh("sync", "--file-system", path);
  dropUntilCold(path, ["vmtouch", "-qe", path], cachedPagesUnder);
}

/** Its length is prime, so data that is shifted by whole blocks never matches. */
const PATTERN = createHash("shake256", { outputLength: 1_048_573 }).update("data").digest();

/** What every test file holds from `start` to `end`. */
export function contents(start, end) {
  const bytes = Buffer.allocUnsafe(Math.max(0, end - start));
  for (let at = 0; at < bytes.length;) at += PATTERN.copy(bytes, at, (start + at) % PATTERN.length);
  return bytes;
}

/** Writing brings in exactly these pages, where reading would add readahead. */
function fill(path, start, end, sync) {
  const fd = fs.openSync(path, "r+");
  for (let at = start; at < end; at += MiB) {
    const bytes = contents(at, Math.min(at + MiB, end));
    fs.writeSync(fd, bytes, 0, bytes.length, at);
  }
  if (sync) fs.fdatasyncSync(fd);
  fs.closeSync(fd);
}

export function tempDirectory(parent = SCRATCH) {
  const path = fs.realpathSync(fs.mkdtempSync(join(parent, "pagecache-")));
  testDirectories.add(path);
  return {
    path,
    at: (...names) => join(path, ...names),
    write(name, data) {
      fs.mkdirSync(join(path, name, ".."), { recursive: true });
      fs.writeFileSync(join(path, name), data);
      return join(path, name);
    },
    // Only rm copes with every tree that the tests make, but it takes long to start.
    [Symbol.dispose]() {
      testDirectories.delete(path);
      try {
        fs.rmSync(path, { recursive: true });
      } catch {
        sh("rm", "-rf", path);
      }
    },
  };
}

/** A file that has been written but not synced, in a directory of its own. */
export function dirtyFile(size, parent) {
  const directory = tempDirectory(parent);
  const path = directory.write("data.bin", "");
  fill(path, 0, size, false);
  return {
    path,
    directory,
    warm: (start = 0, end = size) => fill(path, start, end, true),
    [Symbol.dispose]: directory[Symbol.dispose],
  };
}

export function warmFile(size, parent) {
  const file = dirtyFile(size, parent);
  sh("sync", "--data", file.path);
  return file;
}

export function coldFile(size, parent) {
  const file = dirtyFile(size, parent);
  makeCold(file.path);
  return file;
}

/** Asserts that these page-aligned regions are cached, and nothing else. */
export function assertCached(file, ...regions) {
  const pages = regions.reduce((sum, [start, end]) => sum + Math.ceil((end - start) / PAGE), 0);
  assertPages(fincore(file.path), pages);
  for (const region of regions) file.warm(...region);
  assertPages(fincore(file.path), pages, "the right number of pages, but not the right ones");
}

/** Asserts that a stream, or a list of chunks, gives what a test file holds in this region. */
export async function assertContents(chunks, start, end) {
  for await (const chunk of chunks) {
    assert(contents(start, start + chunk.length).equals(chunk), `wrong bytes after ${start}`);
    start += chunk.length;
  }
  assertEquals(start, end);
}

export function opened(path, flags = "r") {
  const fd = fs.openSync(path, flags);
  return { fd, [Symbol.dispose]: () => fs.closeSync(fd) };
}

/** The descriptors that a process has of anything under a path. */
export function descriptorsOf(path, pid = "self") {
  return fs.readdirSync(`/proc/${pid}/fd`).map(Number).filter((fd) => {
    try {
      return fs.readlinkSync(`/proc/${pid}/fd/${fd}`).includes(path);
    } catch {
      return false; // It has been closed since it was listed, as the listing's own descriptor has.
    }
  });
}

/** How many descriptors and mappings a process has of anything under a path. */
export function handlesOf(path, pid = "self") {
  const maps = fs.readFileSync(`/proc/${pid}/maps`, "utf8").split("\n");
  return descriptorsOf(path, pid).length + maps.filter((line) => line.includes(path)).length;
}

/** Cold files of one size, named by number. */
export function coldFiles(count, size, parent) {
  const directory = tempDirectory(parent);
  const paths = Array.from({ length: count }, (_, i) => directory.write(`${i}`, contents(0, size)));
  // A slow disk of the test's own is synced at once, and the machine's is spared that.
  sh("sync", ...parent ? ["--file-system", parent] : ["--data", ...paths]);
  sh("sh", "-c", 'for f; do dd if="$f" iflag=nocache count=0 status=none; done', "sh", ...paths);
  assertEquals(sum(fincoreEach(paths)), 0);
  return { ...directory, paths, cached: () => sum(fincoreEach(paths)) };
}

/** Whether a process has a temporary file open in a directory, with a name or without one yet. */
export const isWritingIn = (directory, pid = "self") =>
  handlesOf(`${directory}/#`, pid) + handlesOf(`${directory}/.pagecache-`, pid) > 0;

/** The pages of a file that stay when dd tries to drop them all. */
export function held(path) {
  sh("dd", `of=${path}`, "oflag=nocache", "conv=notrunc,fdatasync", "count=0");
  return fincore(path);
}
