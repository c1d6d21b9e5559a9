// The functions that stand in for node:fs keep the promises of the package.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import fs from "node:fs";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  createReadStream,
  createWriteStream,
  readFileSync,
  writeFileSync,
} from "../../src/fs/mod.ts";
import { readFile, writeFile } from "../../src/fs/promises.ts";
import { assertAtMost } from "../support/bounds.ts";
import {
  assertCached,
  assertContents,
  coldFile,
  contents,
  fincore,
  handlesOf,
  KiB,
  MiB,
  opened,
  PAGE,
  tempDirectory,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import { locksOn, setLock } from "../support/locks.ts";
import { COUNT_DESCRIPTORS, evaluate, STAND_INS, until, WITH_GC } from "../support/processes.ts";
import { test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");
const closed = (stream) =>
  new Promise((resolve) => stream.on("error", () => {}).on("close", resolve));

const READERS = {
  createReadStream: async (path) => Buffer.concat(await createReadStream(path).toArray()),
  readFileSync,
  readFile,
};

const WRITERS = {
  createWriteStream: (path, bytes, { flag, ...options } = {}) =>
    pipeline(Readable.from([bytes]), createWriteStream(path, { ...options, flags: flag })),
  writeFileSync,
  writeFile,
};

test("each reader keeps the hot pages, and leaves no others", async () => {
  for (const read of Object.values(READERS)) {
    using file = coldFile(20 * MiB + 1);
    using small = coldFile(16 * KiB);
    file.warm(8 * MiB, 9 * MiB);
    await assertContents([await read(file.path)], 0, 20 * MiB + 1);
    await assertContents([await read(small.path)], 0, 16 * KiB);
    assertCached(file, [8 * MiB, 9 * MiB]);
    assertEquals(fincore(small.path), 0);
  }
});

test("a read stream leaves nothing when it is destroyed, or ends without autoClose", async () => {
  using file = coldFile(20 * MiB);
  const stream = createReadStream(file.path);
  for await (const _ of stream) if (stream.bytesRead > 3 * MiB) break;
  await until(() => stream.closed);
  assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);
  using borrowed = opened(file.path);
  await once(
    createReadStream("", { fd: borrowed.fd, autoClose: false, end: 9 * MiB }).resume(),
    "end",
  );
  assertEquals(fincore(file.path), 0);
});

test("each writer drops what it wrote, and keeps the hot pages that it wrote over", async () => {
  for (const write of Object.values(WRITERS)) {
    using file = coldFile(20 * MiB);
    file.warm(8 * MiB, 10 * MiB);
    await write(file.path, contents(0, 18 * MiB), { flag: "r+" });
    assertCached(file, [8 * MiB, 10 * MiB]);
    await write(file.path, contents(0, 3 * MiB + 1));
    assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);
    await assertContents([fs.readFileSync(file.path)], 0, 3 * MiB + 1);
  }
});

test.slow(
  "the cache bound holds for a file that is given or taken whole",
  ["a quiet machine"],
  async () => {
    using directory = tempDirectory();
    const [path, bytes] = [directory.write("out", ""), contents(0, 256 * MiB)];
    const peak = await peakFootprint(directory.path, async () => {
      for (const write of Object.values(WRITERS)) await write(path, bytes);
      for (const read of Object.values(READERS)) assert(bytes.equals(await read(path)));
    });
    assert(peak > 0 && peak <= 64, `${peak} MiB`);
  },
);

test.slow("so it does for a long stream of small chunks", ["a quiet machine"], async () => {
  using directory = tempDirectory();
  const [path, chunk] = [directory.write("out", ""), contents(0, 4 * KiB)];
  const peak = await peakFootprint(directory.path, async () => {
    const chunks = Readable.from(Array(128 * MiB / chunk.length).fill(chunk));
    await pipeline(chunks, createWriteStream(path));
  });
  assert(peak > 0 && peak <= 64, `${peak} MiB`);
});

test("a write stream of small chunks drops behind itself before it ends", async () => {
  using directory = tempDirectory();
  const stream = createWriteStream(directory.at("out"));
  const chunk = contents(0, 16 * KiB);
  for (let size = 0; size < 96 * MiB; size += chunk.length) {
    if (!stream.write(chunk)) await once(stream, "drain");
  }
  const cached = fincore(stream.path) * PAGE;
  await closed(stream.end());
  assert(cached <= 40 * MiB, `${cached / MiB} MiB`);
  assertEquals(fincore(stream.path), 0);
});

test("none of them drops a lock, or piles up descriptors", async () => {
  using file = coldFile(MiB);
  const owner = opened(file.path, "r+");
  setLock(owner.fd, "write");
  for (let round = 1; round <= 6; round++) {
    for (const write of Object.values(WRITERS)) {
      await write(file.path, contents(0, MiB - round));
      for (const read of Object.values(READERS)) {
        await assertContents([await read(file.path)], 0, MiB - round);
      }
      assertEquals(locksOn(file.path), 1);
    }
  }
  // Each thread keeps up to two and uses them again, and the pool may have grown to four workers.
  assertAtMost(handlesOf(file.path), 16);
  owner[Symbol.dispose]();
  await until(() => handlesOf(file.path) === 0, 10_000);
});

test("with atomic, only a clean end replaces the file", async () => {
  using directory = tempDirectory();
  const path = directory.write("out", "old");
  fs.chmodSync(path, 0o640);
  const stopper = new AbortController();
  const endings = [
    (stream) => stream.destroy(),
    (stream) => stream.destroy(new Error("stop")),
    (stream) => stream.end().destroy(),
    () => stopper.abort(),
  ];
  for (const end of endings) {
    const stream = createWriteStream(path, { atomic: true, signal: stopper.signal });
    await new Promise((resolve) => stream.write(contents(0, 2 * MiB), resolve));
    end(stream);
    await closed(stream);
  }
  await closed(createWriteStream(path, { atomic: true }).destroy());
  function* failing() {
    yield "part";
    throw new Error("stop");
  }
  await assertRejects(() => writeFile(path, failing(), { atomic: true }), Error, "stop");
  await assertRejects(() => writeFile(path, "new", { atomic: true, flag: "wx" }), Error, "EEXIST");
  assertEquals([text(path), fs.readdirSync(directory.path), handlesOf(directory.path)], ["old", [
    "out",
  ], 0]);

  for (const [name, write] of Object.entries(WRITERS)) {
    const { ino } = fs.statSync(path);
    await write(path, name, { atomic: true, flush: true });
    const now = fs.statSync(path);
    assertEquals([text(path), now.mode & 0o777, now.ino === ino], [name, 0o640, false]);
  }
  await closed(createWriteStream(path, { atomic: true }).end());
  assertEquals([text(path), handlesOf(directory.path)], ["", 0]);
});

test("what atomic cannot do is refused, and nothing is written", () => {
  using directory = tempDirectory();
  const path = directory.write("out", "old");
  for (
    const options of [
      { flags: "a" },
      { start: 1 },
      { fd: 1 },
      { autoClose: false },
      { mode: "x" },
      { atomic: 1 },
    ]
  ) {
    assertThrows(
      () => createWriteStream(path, { atomic: true, ...options }),
      TypeError,
      '"atomic"',
    );
  }
  for (const [file, data] of [[1, "new"], [path, 7]]) {
    assertThrows(() => writeFileSync(file, data, { atomic: true }), TypeError, '"atomic"');
  }
  assertEquals(text(path), "old");
});

test("without FFI they are the runtime's own, and atomic still holds", () => {
  using directory = tempDirectory();
  directory.write("out", "old");
  const seen = evaluate(
    `${STAND_INS}
    const seen = [];
    const look = async () => seen.push(ours.readFileSync("out", "utf8") + await ours.readFile("out", "utf8"));
    for (const ending of ["destroy", "end"]) {
      const stream = ours.createWriteStream("out", { atomic: true });
      await new Promise((done) => stream.write("a", done));
      await new Promise((done) => stream[ending]().on("close", done));
      await look();
    }
    for (const atomic of [true, false]) {
      ours.writeFileSync("out", "b", { atomic, flush: true });
      await look();
      await ours.writeFile("out", "c", { atomic });
      seen.push((await ours.createReadStream("out").toArray()).join());
    }
    return seen;`,
    { cwd: directory.path, platform: "darwin" },
  );
  assertEquals([seen, fs.readdirSync(directory.path)], [["oldold", "aa", "bb", "c", "bb", "c"], [
    "out",
  ]]);
});

test("a relative path means what it meant at the call", () => {
  using directory = tempDirectory();
  for (const side of ["a", "b"]) directory.write(`${side}/from`, side);
  const read = evaluate(
    `${STAND_INS}
    const work = [
      ours.readFile("from", "utf8"),
      ours.createReadStream("from", "utf8").toArray(),
      ours.writeFile("1", "new"),
      ...[false, true].map((atomic, i) =>
        new Promise((done) => ours.createWriteStream(2 + i + "", { atomic }).end("new").on("close", done))),
    ];
    process.chdir("../b");
    return (await Promise.all(work)).join("");`,
    { cwd: directory.at("a") },
  );
  assertEquals([read, fs.readdirSync(directory.at("a")).sort()], ["aa", ["1", "2", "3", "from"]]);
});

test("a stream that is dropped and collected closes its file", () => {
  using file = coldFile(20 * MiB);
  const open = evaluate(
    `${STAND_INS} ${COUNT_DESCRIPTORS}
    async function drop(from, to) {
      await new Promise((done) => ours.createReadStream(from).once("readable", done));
      for (const atomic of [false, true]) {
        await new Promise((done) => ours.createWriteStream(to, { atomic }).write("text", done));
      }
    }
    await drop("data.bin", "out");
    // Bun scans its stack for pointers, so the last streams stay alive until others have run.
    await drop("/proc/version", "/dev/null");
    const open = () => descriptorsUnder(process.cwd());
    for (let i = 0; i < 500 && open() > 0; i++) gc(), await new Promise((done) => setTimeout(done, 20));
    return open();`,
    { run: WITH_GC, cwd: file.directory.path },
  );
  assertEquals([open, fincore(file.path)], [0, 0]);
});
