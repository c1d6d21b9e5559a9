// Many streams at once, as in a busy service.
import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import fc from "fast-check";
import { readUncached, writeUncached } from "../../mod.ts";
import { watchCompaction } from "../support/compaction.ts";
import {
  assertCached,
  assertContents,
  coldFile,
  coldFiles,
  contents,
  fincore,
  GiB,
  handlesOf,
  KiB,
  MiB,
  PAGE,
  tempDirectory,
} from "../support/files.ts";
import { COUNT_DESCRIPTORS, evaluate, pause, WITH_GC } from "../support/processes.ts";
import { assertAtLeast, assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

/** For a child's script: `open()` counts its descriptors whose path starts so. */
const countOpen = (start) =>
  `${COUNT_DESCRIPTORS} const open = () => descriptorsUnder("${start}");`;

const many = (count, work) => Promise.all(Array.from({ length: count }, (_, i) => work(i)));

async function* first(bytes, chunks) {
  for await (const chunk of chunks) {
    yield chunk;
    if ((bytes -= chunk.length) <= 0) return;
  }
}

test.slow("64 readers that cancel, and 256 readers of separate ranges, leave nothing", async () => {
  using file = coldFile(GiB);
  await many(64, () => assertContents(first(4 * MiB, readUncached(file.path)), 0, 4 * MiB));
  await pause(100); // Readahead that was still under way would show by now.
  assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);

  const assertExplained = watchCompaction();
  await many(256, (i) => {
    const [offset, length] = [i * 4 * MiB, 4 * MiB];
    return assertContents(readUncached(file.path, { offset, length }), offset, offset + length);
  });
  assertExplained(fincore(file.path));
  assertEquals(handlesOf(file.path), 0);
});

test.slow("16 readers that follow each other keep exactly the hot pages", async () => {
  using file = coldFile(GiB);
  file.warm(32 * MiB, 48 * MiB);
  await many(16, async (i) => {
    await pause(20 * i);
    await assertContents(readUncached(file.path, { length: 128 * MiB }), 0, 128 * MiB);
  });
  assertEquals(handlesOf(file.path), 0);
  assertCached(file, [32 * MiB, 48 * MiB]);
});

test.slow("256 readers of 256 files take at most 256 MiB more memory than node:fs", () => {
  using files = coldFiles(256, 4 * MiB);
  const peak = (read) =>
    evaluate(`
      let bytes = 0;
      await Promise.all(${JSON.stringify(files.paths)}.map(async (path) => {
        for await (const chunk of ${read}(path)) bytes += chunk.length;
      }));
      if (bytes !== ${GiB}) throw new Error(bytes + " bytes");
      return fs.readFileSync("/proc/self/status", "utf8").match(/VmHWM:\\s*(\\d+)/)[1] * 1024;`);
  const ours = peak("lib.readUncached");
  assertEquals(files.cached(), 0);
  const theirs = peak("fs.createReadStream");
  assert(ours < theirs + 256 * MiB, `${ours} against ${theirs}`);
});

test("a reader that is dropped and collected closes its file and cleans up", () => {
  using file = coldFile(64 * MiB);
  const body = `
    ${countOpen(file.path)}
    const before = await (async () => {
      const readers = [];
      for (const reads of [1, 9]) {
        readers.push(lib.readUncached("${file.path}").getReader());
        for (let i = 0; i < reads; i++) await readers.at(-1).read();
      }
      const count = open();
      readers.length = 0;
      return count;
    })();
    // Bun scans its stack for pointers, so the last stream stays alive until another has run.
    await new Response(lib.readUncached("/proc/version")).bytes();
    for (let i = 0; i < 500 && open() > 0; i++) gc(), await new Promise((done) => setTimeout(done, 20));
    return [before, open()];`;
  assertEquals(evaluate(body, { run: WITH_GC }), [2, 0]);
  assertEquals(fincore(file.path), 0);
});

test("a writer that is dropped and collected closes its own file, and no other", () => {
  using directory = tempDirectory();
  directory.write("kept", "old");
  const body = `
    ${countOpen(directory.path + "/")}
    const lent = fs.openSync("lent", "w");
    const held = lib.writeUncached("held").getWriter();
    const before = await (async () => {
      const writers = [["plain"], ["kept", { atomic: true }], [lent]].map((args) => lib.writeUncached(...args).getWriter());
      for (const writer of writers) await writer.write(new Uint8Array(${3 * MiB}));
      const count = open();
      writers.length = 0;
      return count;
    })();
    await lib.readUncached("/proc/version").pipeTo(lib.writeUncached("/dev/null"));
    for (let i = 0; i < 500 && open() > 2; i++) gc(), await new Promise((done) => setTimeout(done, 20));
    const after = open();
    await held.write("new");
    await held.close();
    return [before, after, fs.fstatSync(lent).size];`;
  assertEquals(evaluate(body, { run: WITH_GC, cwd: directory.path }), [4, 2, 3 * MiB]);
  assertEquals(fincore(directory.at("plain")), 0);
  const sizes = fs.readdirSync(directory.path).sort().map((
    name,
  ) => [name, fs.statSync(directory.at(name)).size]);
  assertEquals(sizes, [["held", 3], ["kept", 3], ["lent", 3 * MiB], ["plain", 3 * MiB]]);
});

test("a short read costs its own pages, and spares a long reader's", async () => {
  using file = coldFile(64 * MiB);
  const short = readUncached(file.path, {
    offset: 40 * MiB,
    length: 64 * KiB,
    chunkSize: 60 * KiB,
  });
  const reader = short.getReader();
  await reader.read();
  assertPages(fincore(file.path), 60 * KiB / PAGE);
  await reader.cancel();

  const long = readUncached(file.path).getReader();
  await long.read();
  await pause(100);
  const held = fincore(file.path);
  await assertContents(readUncached(file.path, { offset: PAGE, length: PAGE }), PAGE, 2 * PAGE);
  assertAtLeast(fincore(file.path), held);
  await long.cancel();
  assertEquals(fincore(file.path), 0);
});

test("a reader does not take what another has brought in for hot pages", async () => {
  using file = coldFile(24 * MiB);
  const [first, second] = [
    readUncached(file.path).getReader(),
    readUncached(file.path).getReader(),
  ];
  for (let size = 0; size < 4 * MiB;) size += (await first.read()).value.length;
  await second.read();
  await first.cancel();
  while (!(await second.read()).done);
  assertEquals(fincore(file.path), 0);
});

test("a reader that rests for long goes on with the right bytes", async () => {
  using file = coldFile(20 * MiB);
  async function* slowly(chunks, count = 0) {
    for await (const chunk of chunks) {
      yield chunk;
      if (++count === 31) await pause(1300);
    }
  }
  await assertContents(slowly(readUncached(file.path)), 0, 20 * MiB);
  assertEquals(fincore(file.path), 0);
});

test.slow("more writers at once than there are blocks all get their bytes out", async () => {
  using directory = tempDirectory();
  using file = coldFile(2 * MiB + 1);
  await many(80, (i) => readUncached(file.path).pipeTo(writeUncached(directory.at(`${i}`))));
  for (let i = 0; i < 80; i++) {
    assertEquals(fincore(directory.at(`${i}`)), 0);
    await assertContents([fs.readFileSync(directory.at(`${i}`))], 0, 2 * MiB + 1);
  }
});

test.slow("any readers of one file get the right bytes, and leave exactly the hot pages", async () => {
  const SIZE = 72 * MiB + 5;
  const readers = fc.array(
    fc.record({
      offset: fc.nat(SIZE),
      length: fc.oneof(fc.nat(MiB), fc.nat(40 * MiB)),
      chunkSize: fc.constantFrom(20_000, 256 * KiB, 3 * MiB),
      start: fc.nat(30),
      rest: fc.nat(20),
      stopAfter: fc.nat(40),
      how: fc.constantFrom("finish", "cancel", "abort"),
    }),
    { minLength: 2, maxLength: 10 },
  );
  async function read(path, { start, rest, stopAfter, how, ...options }) {
    await pause(start);
    const stopper = new AbortController();
    const reader = readUncached(path, { ...options, signal: stopper.signal }).getReader();
    for (let [at, count] = [options.offset, 0];; count++) {
      if (count === 2) await pause(rest);
      const next = reader.read();
      if (how !== "finish" && count === stopAfter) {
        if (how === "cancel") return await reader.cancel();
        stopper.abort(new Error("stop"));
        return await Promise.allSettled([next, reader.closed]);
      }
      const { done, value } = await next;
      if (done) return assertEquals(at, Math.min(SIZE, options.offset + options.length));
      assert(contents(at, at += value.length).equals(value), `wrong bytes before ${at}`);
    }
  }
  const region = fc.tuple(fc.nat(30 * MiB / PAGE), fc.integer({ min: 1, max: 5 * MiB / PAGE }));
  const property = fc.asyncProperty(readers, readers, region, region, async (early, late, a, b) => {
    using file = coldFile(SIZE);
    const hot = [a, b].map(([page, pages], i) =>
      [page, page + pages].map((n) => n * PAGE + i * 36 * MiB)
    );
    for (const [i, wave] of [early, late].entries()) {
      file.warm(...hot[i]);
      await Promise.all(wave.map((plan) => read(file.path, plan)));
    }
    assertEquals(handlesOf(file.path), 0);
    assertCached(file, ...hot);
  });
  await fc.assert(property, { seed: 9, numRuns: 15, endOnFailure: true });
});

test("a BYOB reader fills its own buffer, whatever its size and place", async () => {
  const size = 9 * MiB + 3;
  using file = coldFile(size);
  async function* through(path, length, options) {
    const reader = readUncached(path, options).getReader({ mode: "byob" });
    for (let buffer = new ArrayBuffer(length + 9);;) {
      const { done, value } = await reader.read(new Uint8Array(buffer, 7, length));
      assertEquals([value.byteOffset, value.buffer.byteLength], [7, length + 9]);
      if (done) return;
      yield value;
      buffer = value.buffer;
    }
  }
  for (const length of [5000, MiB, 16 * MiB]) {
    await assertContents(through(file.path, length), 0, size);
  }
  await assertContents(through(file.path, 1, { offset: 3, length: 4 }), 3, 7);
  await assertContents(through(file.path, 100, { length: 0 }), 0, 0);
  await assertContents(through(file.directory.write("empty", ""), 100), 0, 0);
  await assertRejects(() => through(file.directory.at("missing"), 100).next(), Error, "ENOENT");
  assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);
});

test("a BYOB reader can be cancelled or aborted in mid-read, or give way to another", async () => {
  using file = coldFile(32 * MiB);
  for (const how of ["cancel", "abort", "release"]) {
    const stopper = new AbortController();
    const stream = readUncached(file.path, { signal: stopper.signal });
    const reader = stream.getReader({ mode: "byob" });
    await reader.read(new Uint8Array(MiB));
    await pause(5);
    const pending = Promise.allSettled([reader.read(new Uint8Array(8 * MiB))]);
    if (how === "cancel") await reader.cancel();
    if (how === "abort") stopper.abort(new Error("stop"));
    if (how === "release") reader.releaseLock();
    assertEquals((await pending)[0].status, how === "cancel" ? "fulfilled" : "rejected");
    if (how === "release") await assertContents(stream, MiB, 32 * MiB);
    assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);
  }
});
