import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { Readable } from "node:stream";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import fc from "fast-check";
import { FadviseError, readUncached } from "../../mod.ts";
import { assertAtMost } from "../support/bounds.ts";
import { watchCompaction } from "../support/compaction.ts";
import {
  assertCached,
  assertContents,
  coldFile,
  contents,
  fincore,
  handlesOf,
  KiB,
  makeCold,
  MiB,
  opened,
  PAGE,
  sh,
  warmFile,
} from "../support/files.ts";
import { overlay, smallDisk, tmpfs } from "../support/mounts.ts";
import {
  evaluate,
  failing,
  giveAway,
  pause,
  STAND_INS,
  start,
  traced,
  UNPRIVILEGED,
} from "../support/processes.ts";
import { assertAtLeast, assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const drain = (path, options = "{}") =>
  `let n = 0; for await (const chunk of lib.readUncached("${path}", ${options})) n += chunk.length;
  return n;`;

test("readUncached() keeps the pages that were cached before, and no others", async () => {
  using file = coldFile(64 * MiB);
  file.warm(16 * MiB, 32 * MiB);
  // Gathering first shows that later reads do not overwrite a chunk.
  await assertContents(await Array.fromAsync(readUncached(file.path)), 0, 64 * MiB);
  assertCached(file, [16 * MiB, 32 * MiB]);
  assertEquals(handlesOf(file.path), 0);
});

test("readUncached() works with pipeTo, Response and Readable.fromWeb", async () => {
  const size = 3 * MiB + 5;
  using file = coldFile(size);
  const chunks = [];
  await readUncached(file.path).pipeTo(new WritableStream({ write: (c) => void chunks.push(c) }));
  await assertContents(chunks, 0, size);
  await assertContents([await new Response(readUncached(file.path)).bytes()], 0, size);
  await assertContents(Readable.fromWeb(readUncached(file.path)), 0, size);
  assertEquals(fincore(file.path), 0);
});

for (const [where, needs, mount] of [["", [], () => null], [" on overlayfs", ["root"], overlay]]) {
  test(`a reader that is cancelled or aborted${where} drops its readahead`, needs, async () => {
    using mounted = mount();
    using file = coldFile(128 * MiB, mounted?.path);
    for (const amount of [MiB, 40 * MiB]) {
      for (const isAbort of [false, true]) {
        const controller = new AbortController();
        const reader = readUncached(file.path, { signal: controller.signal }).getReader();
        for (let n = 0; n < amount;) n += (await reader.read()).value.length;
        if (isAbort) controller.abort(new Error("stop"));
        await (isAbort ? assertRejects(() => reader.closed, Error, "stop") : reader.cancel());
        await pause(100); // Readahead that was still under way would show by now.
        assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);
      }
    }
  });
}

test("readUncached() reads nothing until asked, and little more than was asked", async () => {
  using file = coldFile(128 * MiB);
  const reader = readUncached(file.path).getReader();
  await pause(50);
  assertEquals(handlesOf(file.path), 0);
  await reader.read();
  await pause(100);
  assertAtMost(fincore(file.path), 8 * MiB / PAGE);
  await reader.cancel();
});

test("two readers of one file leave nothing between them", async () => {
  using file = coldFile(96 * MiB);
  const first = readUncached(file.path).getReader();
  for (let n = 0; n < 20 * MiB;) n += (await first.read()).value.length;
  const second = readUncached(file.path).getReader();
  await second.read();
  for (const reader of [first, second]) while (!(await reader.read()).done);
  assertEquals(fincore(file.path), 0);
});

test("256 MiB in 16 KiB chunks takes advice calls in the tens", ["strace"], () => {
  using file = coldFile(256 * MiB);
  const calls = traced("fadvise64", (prefix) => {
    assertEquals(evaluate(drain(file.path, "{ chunkSize: 16384 }"), { prefix }), 256 * MiB);
  });
  // A disk that is slow, if only for a moment, is also asked to read ahead: once for each 128 KiB.
  const asks = calls.filter((call) => call.includes("WILLNEED"));
  assertEquals(new Set(asks.map((call) => call.split(", ")[1])).size, asks.length);
  assert(asks.length <= 2048, `${asks.length} calls to read ahead`);
  const others = calls.length - asks.length;
  assert(others >= 10 && others < 100, `${others} calls`);
  assertEquals(fincore(file.path), 0);
});

test("an open file is read from its position, which moves unless there is an offset", async () => {
  using file = coldFile(4 * MiB);
  using handle = opened(file.path);
  const next = async (start) => {
    const bytes = new Uint8Array(10);
    fs.readSync(handle.fd, bytes);
    await assertContents([bytes], start, start + 10);
  };
  await next(0);
  await assertContents(readUncached(handle.fd, { length: 90 }), 10, 100);
  await assertContents(readUncached(handle.fd, { offset: 5n, length: 7n }), 5, 12);
  await next(100);
  const reader = readUncached(handle.fd, { chunkSize: 1000 }).getReader();
  for (let i = 0; i < 9; i++) await reader.read();
  await reader.cancel();
  await next(9110);
});

test("another user's file keeps its hot pages, by RWF_DONTCACHE", ["root", "RWF_DONTCACHE"], () => {
  using file = coldFile(64 * MiB);
  file.warm(16 * MiB, 32 * MiB);
  giveAway(file.path);
  const assertExplained = watchCompaction();
  assertEquals(evaluate(drain(file.path), { prefix: UNPRIVILEGED }), 64 * MiB);
  assertEquals(
    evaluate(drain(file.path, `{ length: ${3 * MiB} }`), { prefix: UNPRIVILEGED }),
    3 * MiB,
  );
  const cached = fincore(file.path);
  // This comes first, as loading the pages again would erase the kernel's record of having taken any.
  assertAtLeast(cached, 16 * MiB / PAGE);
  file.warm(16 * MiB, 32 * MiB);
  assertPages(cached, fincore(file.path), "hot pages were dropped");
  assertExplained(cached - 16 * MiB / PAGE);
});

test(
  "without RWF_DONTCACHE, another user's file keeps its hot pages and gains no others",
  ["root", "cc", "the usual cache"],
  () => {
    using file = coldFile(64 * MiB + 5);
    file.warm(16 * MiB, 32 * MiB);
    giveAway(file.path);
    const prefix = [...UNPRIVILEGED, ...failing("preadv2", "EOPNOTSUPP")];
    const digest = (bytes) => createHash("md5").update(bytes).digest("hex");
    const digests = evaluate(
      `const { createHash } = await import("node:crypto");
      ${STAND_INS}
      const streams = [
        () => lib.readUncached("${file.path}", { offset: 4097 }),
        () => ours.createReadStream("${file.path}", { start: 4097 }),
      ];
      const digests = [];
      for (const stream of streams) {
        const hash = createHash("md5");
        for await (const chunk of stream()) hash.update(chunk);
        digests.push(hash.digest("hex"));
      }
      return digests;`,
      { prefix },
    );
    assertEquals(digests, Array(2).fill(digest(contents(4097, 64 * MiB + 5))));
    assertCached(file, [16 * MiB, 32 * MiB]);
  },
);

test("a file in /proc and one on tmpfs give the right bytes", ["root"], async () => {
  assertEquals(
    await new Response(readUncached("/proc/version")).text(),
    `${sh("cat", "/proc/version")}\n`,
  );
  using mount = tmpfs();
  using file = warmFile(9 * MiB, mount.path);
  await assertContents(readUncached(file.path), 0, 9 * MiB);
});

test("a FIFO is waited for, and the wait can be cancelled", async () => {
  using file = warmFile(3 * MiB);
  const fifo = file.directory.at("fifo");
  sh("mkfifo", fifo);
  const readers = Array.from({ length: 6 }, () => readUncached(fifo).getReader());
  const reads = readers.map((reader) => reader.read());
  await pause(100);
  await assertContents(readUncached(file.path), 0, 3 * MiB); // The waits hold nothing else up.
  await Promise.all(readers.map((reader) => reader.cancel()));
  assert((await Promise.all(reads)).every(({ done }) => done));

  await using _writer = start(["sh", "-c", `sleep 0.2; exec cat ${file.path} > ${fifo}`]);
  await assertContents(readUncached(fifo), 0, 3 * MiB);
});

test("a file that grows or shrinks meanwhile is read to its end as it is then", async () => {
  for (const size of [MiB + 7, 6 * MiB]) {
    using file = coldFile(2 * MiB);
    const chunks = [];
    for await (const chunk of readUncached(file.path)) {
      if (chunks.push(chunk) > 1) continue;
      fs.truncateSync(file.path, size);
      fs.writeFileSync(file.path, contents(0, size), { flag: "r+" });
      makeCold(file.path);
    }
    await assertContents(chunks, 0, size);
    // New pages that readahead got to first cannot be told from ones that their writer left.
    assertAtMost(fincore(file.path), Math.max(0, size - 2 * MiB) / PAGE);
  }
});

test("a read error reaches the consumer, and the file is closed", ["root"], async () => {
  using disk = smallDisk(96 * MiB);
  const { path } = coldFile(32 * MiB, disk.path);
  const reader = readUncached(path).getReader();
  await reader.read();
  disk.damage();
  await assertRejects(
    async () => {
      while (!(await reader.read()).done);
    },
    FadviseError,
    "EIO",
  );
  assertEquals([fincore(path), handlesOf(path)], [0, 0]);
});

test("readUncached() throws for a bad argument, and errors the stream for a bad file", async () => {
  using file = warmFile(PAGE);
  assertThrows(
    () => readUncached(file.path, { chunkSize: 0 }),
    RangeError,
    "chunkSize must be >= 1",
  );
  assertThrows(() => readUncached(file.path, { signal: {} }), TypeError, "AbortSignal");
  const read = (...args) => () => Array.fromAsync(readUncached(...args));
  await assertRejects(read(file.directory.at("missing")), FadviseError, "ENOENT");
  await assertRejects(read(file.directory.path), FadviseError, "it is a directory");
  await assertRejects(
    read(file.path, { signal: AbortSignal.abort(new Error("stop")) }),
    Error,
    "stop",
  );
  assertEquals(await read(file.path, { offset: 2n ** 63n - 1n })(), []);
  assertEquals(handlesOf(file.directory.path), 0);
});

test("any size, range, chunk size and warm regions give the right bytes and cache", [
  "the usual cache",
], async () => {
  const bytes = fc.tuple(fc.nat(20), fc.nat(MiB)).map(([mebibytes, rest]) =>
    mebibytes * MiB + rest
  );
  const optional = (values) => fc.option(values, { nil: undefined, freq: 2 });
  const options = fc.record({
    offset: optional(bytes),
    length: optional(bytes),
    chunkSize: fc.constantFrom(1000, 16 * KiB, 300_001, MiB, 5 * MiB),
  });
  const edges = fc.uniqueArray(fc.nat(20 * MiB / PAGE), { maxLength: 6 });
  const property = fc.asyncProperty(bytes, options, edges, async (size, options, edges) => {
    using file = coldFile(size);
    const sorted = edges.map((page) => page * PAGE).filter((at) => at < size).sort((a, b) => a - b);
    const warm = sorted.flatMap((start, i) => i % 2 ? [] : [[start, sorted[i + 1] ?? size]]);
    for (const region of warm) file.warm(...region);

    const { offset = 0, length = Infinity, chunkSize } = options;
    const chunks = await Array.fromAsync(readUncached(file.path, options));
    assert(Buffer.concat(chunks).equals(contents(offset, Math.min(size, offset + length))));
    assert(chunks.slice(0, -1).every((chunk) => chunk.length === chunkSize));
    assertCached(file, ...warm);
  });
  await fc.assert(property, { seed: 4, numRuns: 40 });
});
