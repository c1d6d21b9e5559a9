// With the patch on, scans go and all else stays, and nothing else about the program changes.
import { AsyncLocalStorage } from "node:async_hooks";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { patchFs, readUncached } from "../../mod.ts";
import { Follower } from "../../src/follow/follower.ts";
import { ReadRun } from "../../src/follow/read_run.ts";
import { open } from "../../src/fs/promises.ts";
import { onDefect } from "../../src/sys/defects.ts";
import {
  assertCached,
  coldFile,
  contents,
  fincore,
  handlesOf,
  KiB,
  makeCold,
  MiB,
  opened,
  PAGE,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import { locksOn, setLock } from "../support/locks.ts";
import { slowDisk } from "../support/mounts.ts";
import { pause, until } from "../support/processes.ts";
import { assertAtLeast, assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const SIZE = 18 * MiB + 5;
const HOT = [4 * MiB, 6 * MiB];
const CHUNK = 256 * KiB;

/** Calls `step` with each offset, until it moves nothing. */
async function inOrder(step) {
  let size = 0;
  for (let moved; (moved = await step(size)) > 0;) size += moved;
  return size;
}

async function withFd(path, flags, close, work) {
  const fd = fs.openSync(path, flags);
  const result = await work(fd);
  await (close === "sync" ? fs.closeSync(fd) : promisify(fs.close)(fd));
  return result;
}

async function withHandle(opening, work) {
  await using handle = await opening;
  return await work(handle);
}

const buffer = Buffer.alloc(CHUNK);
const sizeOf = async (chunks) =>
  (await chunks.toArray()).reduce((sum, { length }) => sum + length, 0);
const closing = (stream) => sizeOf(stream).finally(() => until(() => stream.closed));

const handleReaders = (opener) => ({
  read: (path) =>
    withHandle(opener(path), (file) => inOrder(async () => (await file.read(buffer)).bytesRead)),
  readv: (path) =>
    withHandle(
      opener(path),
      (file) => inOrder(async (at) => (await file.readv([buffer], at)).bytesRead),
    ),
  wholeHandle: (path) => withHandle(opener(path), async (file) => (await file.readFile()).length),
  handleStream: async (path) => await closing((await opener(path)).createReadStream()),
});

/** Each resolves to the number of bytes that it has read. */
const READERS = {
  stream: (path) => closing(fs.createReadStream(path)),
  readSync: (path) => withFd(path, "r", "sync", (fd) => inOrder(() => fs.readSync(fd, buffer))),
  readvSync: (path) =>
    withFd(path, "r", "async", (fd) => inOrder((at) => fs.readvSync(fd, [buffer], at))),
  promisified: (path) =>
    withFd(
      path,
      "r",
      "async",
      (fd) => inOrder(async (at) => (await promisify(fs.read)(fd, buffer, 0, CHUNK, at)).bytesRead),
    ),
  readFileSync: (path) => fs.readFileSync(path).length,
  readFile: async (path) => (await promisify(fs.readFile)(path)).length,
  promises: async (path) => (await fs.promises.readFile(path, "latin1")).length,
  ...handleReaders((path) => fs.promises.open(path)),
};

const DATA = contents(0, SIZE);
const part = (at) => DATA.subarray(at, at + CHUNK);
const handleWriters = (opener) => ({
  write: (path) =>
    withHandle(
      opener(path, "w"),
      (file) => inOrder(async (at) => (await file.write(part(at))).bytesWritten),
    ),
  wholeHandle: (path) => withHandle(opener(path, "w"), (file) => file.writeFile(DATA)),
  handleStream: async (path) =>
    await pipeline([DATA], (await opener(path, "w")).createWriteStream()),
});

const WRITERS = {
  stream: (path) => pipeline([DATA.subarray(0, 5), DATA.subarray(5)], fs.createWriteStream(path)),
  writeSync: (path) =>
    withFd(path, "a", "sync", (fd) => inOrder((at) => fs.writeSync(fd, part(at)))),
  writev: (path) =>
    withFd(
      path,
      "w",
      "async",
      (fd) =>
        inOrder(async (at) => at < SIZE && (await promisify(fs.writev)(fd, [part(at)], at), CHUNK)),
    ),
  writeFileSync: (path) => fs.writeFileSync(path, DATA),
  appendFile: (path) => promisify(fs.appendFile)(path, DATA),
  iterable: (path) => fs.promises.writeFile(path, [DATA]),
  ...handleWriters((path, flags) => fs.promises.open(path, flags)),
};

async function assertReadsLeaveNothing(readers) {
  using file = coldFile(SIZE);
  for (const [name, read] of Object.entries(readers)) {
    file.warm(...HOT);
    assertEquals([name, await read(file.path), handlesOf(file.path)], [name, SIZE, 0]);
    assertPages(fincore(file.path), (HOT[1] - HOT[0]) / PAGE, name);
  }
  assertCached(file, HOT);
}

async function assertWritesLeaveNothing(writers) {
  using directory = tempDirectory();
  for (const [name, write] of Object.entries(writers)) {
    const path = directory.at(name);
    await write(path);
    await until(() => handlesOf(path) === 0);
    assertEquals([name, fincore(path)], [name, 0]);
    assert(DATA.equals(fs.readFileSync(path)), name);
  }
}

/** The fixtures of a test use node:fs too, so the patch is on only for the work. */
const patched = (works, options) =>
  Object.fromEntries(
    Object.entries(works).map(([name, work]) => [name, async (...args) => {
      using _patch = patchFs(options);
      const result = await work(...args);
      await until(() => handlesOf(args[0]) === 0);
      return result;
    }]),
  );

test("every way to read a large file leaves only its hot pages", () =>
  assertReadsLeaveNothing(patched(READERS)));

test("every way to write one leaves nothing", () => assertWritesLeaveNothing(patched(WRITERS)));

test("so does every way to copy one", async () => {
  using file = coldFile(SIZE);
  const copiers = patched({
    sync: (...args) => fs.copyFileSync(...args),
    callback: (...args) => promisify(fs.copyFile)(...args),
    promise: (...args) => fs.promises.copyFile(...args),
  });
  for (const [name, copy] of Object.entries(copiers)) {
    file.warm(...HOT);
    await copy(file.path, file.directory.at("copy"));
    assertEquals([name, fincore(file.directory.at("copy"))], [name, 0]);
    assertCached(file, HOT);
  }
});

test("open() drops all that it loads, whatever the size, with no patch", async () => {
  await assertReadsLeaveNothing(handleReaders(open));
  await assertWritesLeaveNothing(handleWriters(open));
  using file = coldFile(4 * MiB);
  await withHandle(open(file.path), async (handle) => {
    for (const page of [900, 3, 500, 77, 700, 300]) await handle.read(buffer, 0, PAGE, page * PAGE);
  });
  assertEquals(fincore(file.path), 0);
});

test("open() leaves nothing of reads that go backwards, or that are made at once", async () => {
  using file = coldFile(25 * MiB);
  const offsets = Array.from({ length: 100 }, (_, index) => index * CHUNK);
  const readAt = (handle, offset) => handle.read(Buffer.alloc(CHUNK), 0, CHUNK, offset);
  const ways = {
    async backwards(handle) {
      for (const offset of offsets.toReversed()) await readAt(handle, offset);
    },
    inOrderAtOnce: (handle) => Promise.all(offsets.map((offset) => readAt(handle, offset))),
    shuffledAtOnce: (handle) =>
      Promise.all(offsets.map((_, index) => readAt(handle, offsets[index * 37 % 100]))),
  };
  for (const [name, read] of Object.entries(ways)) {
    await withHandle(open(file.path), read);
    assertEquals([name, fincore(file.path)], [name, 0]);
  }
});

test("small files, random reads and files that are filtered out warm up", async () => {
  using small = coldFile(4 * MiB);
  using large = coldFile(SIZE);
  for (const read of Object.values(patched(READERS))) await read(small.path);
  assertPages(fincore(small.path), 4 * MiB / PAGE);
  const pages = Array.from({ length: 40 }, (_, i) => 1 + (i * 1777) % 4000);
  {
    using _patch = patchFs();
    await withFd(
      large.path,
      "r",
      "async",
      (fd) => pages.forEach((page) => fs.readSync(fd, buffer, 0, PAGE, page * PAGE)),
    );
  }
  assertAtLeast(fincore(large.path), pages.length);
  for (
    const options of [{ exclude: ["pagecache-*"] }, { include: ["*.iso"] }, { minSize: 19 * MiB }]
  ) {
    makeCold(large.path);
    await patched(READERS, options).stream(large.path);
    assertPages(fincore(large.path), Math.ceil(SIZE / PAGE));
  }
  makeCold(small.path);
  await patched(READERS, { minSize: MiB, include: ["*.bin"] }).stream(small.path);
  assertEquals(fincore(small.path), 0);
});

test("writing over a file keeps its hot pages, and a log of small appends does not stay", async () => {
  using file = coldFile(SIZE);
  const log = file.directory.at("log");
  const write = () =>
    withFd(file.path, "r+", "sync", (fd) => inOrder((at) => fs.writeSync(fd, part(at))));
  file.warm(...HOT);
  await patched({ write }).write(file.path);
  assertCached(file, HOT);
  using _patch = patchFs();
  for (let at = 0; at < SIZE; at += CHUNK) fs.appendFileSync(log, part(at));
  assert(fincore(log) <= MiB / PAGE, `${fincore(log)} pages`);
});

test("a reader that pauses holds nothing, and drops what it had read once it is a scan", async () => {
  using file = coldFile(SIZE);
  using _patch = patchFs();
  await withFd(file.path, "r", "sync", async (fd) => {
    fs.readSync(fd, buffer);
    await pause(2100);
    // It is in no other reader's way, so that one's pages go. What it has loaded itself is not known to be a scan.
    const loaded = fincore(file.path);
    await readUncached(file.path).pipeTo(new WritableStream());
    assert(fincore(file.path) <= loaded, "the paused reader keeps another's pages");
    for (let reads = 0; reads < 12; reads++) fs.readSync(fd, buffer);
    await until(() => fincore(file.path) === 0, 10_000);
  });
});

test("a descriptor that is read at two places by turns has a scan at each", async () => {
  using file = coldFile(32 * MiB);
  using _patch = patchFs();
  await withFd(file.path, "r", "sync", (fd) => {
    for (let at = 0; at < 16 * MiB; at += CHUNK) {
      for (const start of [0, 16 * MiB]) fs.readSync(fd, buffer, 0, CHUNK, start + at);
    }
  });
  assertEquals(fincore(file.path), 0);
});

test("two patches, restored in either order, leave node:fs as it was", async () => {
  const before = [fs.read, fs.closeSync, fs.promises.readFile];
  await assertReadsLeaveNothing(
    patched(patched({ stream: READERS.stream, promises: READERS.promises })),
  );
  const [first, second] = [patchFs(), patchFs()];
  const { name, length } = fs.read;
  first.restore();
  second.restore();
  assertEquals([name, length], [before[0].name, before[0].length]);
  assertEquals([fs.read, fs.closeSync, fs.promises.readFile], before);
});

test("callbacks keep their context, and a defect in the follower is reported and fails no call", async () => {
  using file = coldFile(SIZE);
  using _patch = patchFs();
  const storage = new AsyncLocalStorage();
  const stores = await storage.run("ours", () =>
    new Promise((resolve) => {
      const seen = new Set();
      const note = () => seen.add(storage.getStore());
      fs.createReadStream(file.path).on("data", note).on("close", () =>
        fs.readFile(file.path, () => resolve([...note()])));
    }));
  assertEquals(stores, ["ours"]);
  const defects = [];
  using _listener = { [Symbol.dispose]: onDefect((text) => defects.push(text)) };
  for (const name of ["beforeCall", "afterCall", "finish"]) {
    const original = ReadRun.prototype[name];
    ReadRun.prototype[name] = () => undefined.property;
    try {
      for (const read of Object.values(READERS)) assertEquals(await read(file.path), SIZE);
    } finally {
      ReadRun.prototype[name] = original;
    }
    assertMatch(defects.splice(0).join(), /TypeError/);
  }
});

test("a number that is used again behind the follower's back costs its new file nothing", () => {
  using file = coldFile(SIZE);
  using hot = warmFile(SIZE);
  const fd = fs.openSync(file.path);
  const follower = new Follower(fd, { policy: "all" });
  follower.complete(follower.begin("read", 0, MiB, true), fs.readSync(fd, Buffer.alloc(MiB)), true);
  fs.closeSync(fd);
  const reopened = [];
  while (!reopened.includes(fd) && reopened.length < 50) reopened.push(fs.openSync(hot.path));
  follower.end(true);
  reopened.forEach((one) => fs.closeSync(one));
  assert(reopened.includes(fd));
  assertPages(fincore(hot.path), Math.ceil(SIZE / PAGE));
});

test("the process keeps its locks while a scan is followed", async () => {
  using file = coldFile(SIZE);
  using owner = opened(file.path, "r+");
  setLock(owner.fd, "write");
  {
    using _patch = patchFs();
    await inOrder(async (at) =>
      at < SIZE &&
      (await promisify(fs.write)(owner.fd, part(at), 0, part(at).length, at)).bytesWritten
    );
  }
  assertEquals([locksOn(file.path), fincore(file.path)], [1, 0]);
});

test("a bad option is a clear error, and patches nothing", () => {
  const { read } = fs;
  assertThrows(() => patchFs({ minSize: "8M" }), TypeError, "minSize must be a number");
  assertThrows(() => patchFs({ minSize: -1 }), RangeError, "minSize must be >= 0");
  assertThrows(() => patchFs({ keep: "all" }), TypeError, 'keep must be one of "reused", "spare"');
  assertThrows(() => patchFs({ include: "*.iso" }), TypeError, "include must be an array");
  assertEquals(fs.read, read);
});

test("on a slow disk a scan keeps many requests in flight", [
  "root",
  "cc",
  "pkg-config",
  "a quiet machine",
], async () => {
  using disk = slowDisk();
  const { path } = coldFile(48 * MiB, disk.path);
  disk.peakReads();
  assertEquals(await patched(READERS).stream(path), 48 * MiB);
  const peak = disk.peakReads();
  // Readahead alone has one or two.
  assert(peak >= 4, `${peak} requests were in flight`);
  assertEquals(fincore(path), 0);
});

test.slow("the bound of the streams holds, also for a call that moves a whole file", [
  "a quiet machine",
], async () => {
  using file = coldFile(512 * MiB);
  const copy = file.directory.at("copy");
  const works = {
    streams: () => pipeline(fs.createReadStream(file.path), fs.createWriteStream(copy)),
    copyFile: () => fs.promises.copyFile(file.path, `${copy}.2`),
  };
  for (const [name, work] of Object.entries(patched(works))) {
    const peak = await peakFootprint(file.directory.path, () => work(file.path));
    // The watcher cannot hold a whole call up. Unwatched, it would leave 1,024 MiB.
    assert(peak > 0 && peak <= (name === "streams" ? 64 : 384), `${name}: ${peak} MiB`);
  }
});
