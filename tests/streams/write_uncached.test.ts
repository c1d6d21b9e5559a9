import fs from "node:fs";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { FadviseError, writeUncached } from "../../mod.ts";
import {
  assertCached,
  assertContents,
  contents,
  fincore,
  handlesOf,
  KiB,
  MiB,
  opened,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { overlay, smallDisk } from "../support/mounts.ts";
import { evaluate, failing, start, traced, until } from "../support/processes.ts";
import { test } from "../support/test.ts";

async function write(stream, start, end, chunkSize = MiB) {
  const writer = stream.getWriter();
  for (let at = start; at < end; at += chunkSize) {
    const chunk = contents(at, Math.min(at + chunkSize, end));
    await writer.write(chunk);
    chunk.fill(0); // A producer may reuse its buffer.
  }
  await writer.close();
}

const assertFile = (path, size) => assertContents([fs.readFileSync(path)], 0, size);

const writing = (path, size, options) => `
  const writer = lib.writeUncached("${path}", ${JSON.stringify(options)}).getWriter();
  return failure(() => writer.write(new Uint8Array(${size})).then(() => writer.close()));`;

for (const [where, needs, mount] of [["", [], () => null], [" on overlayfs", ["root"], overlay]]) {
  test(`writeUncached()${where} leaves nothing cached, for any chunk size`, needs, async () => {
    using mounted = mount();
    using directory = tempDirectory(mounted?.path);
    const path = directory.write("out", "older and longer");
    for (
      const [size, chunkSize] of [[20 * MiB + 3, 1001], [40 * MiB, 13 * MiB], [MiB, 64 * KiB], [0]]
    ) {
      await write(writeUncached(path), 0, size, chunkSize);
      assertEquals([fincore(path), handlesOf(path)], [0, 0]);
      await assertFile(path, size);
    }
  });
}

test("an append drops what it wrote and keeps what was there", async () => {
  for (const [flags, options] of [[null, { append: true }], ["a", {}], ["r+", { append: true }]]) {
    using file = warmFile(3 * MiB);
    using handle = flags && opened(file.path, flags);
    await write(writeUncached(handle?.fd ?? file.path, options), 3 * MiB, 21 * MiB + 1);
    assertCached(file, [0, 3 * MiB]);
    await assertFile(file.path, 21 * MiB + 1);
  }
});

test("an open file is written at its position, and stays open", async () => {
  using directory = tempDirectory();
  using handle = opened(directory.at("out"), "w");
  fs.writeSync(handle.fd, contents(0, 10));
  await write(writeUncached(handle.fd), 10, 2 * MiB);
  fs.writeSync(handle.fd, contents(2 * MiB, 2 * MiB + 5));
  await assertFile(directory.at("out"), 2 * MiB + 5);
});

test("a chunk reaches the file without waiting for more, and mode applies", async () => {
  using directory = tempDirectory();
  const writer = writeUncached(directory.at("out"), { mode: 0o600 }).getWriter();
  await writer.write(contents(0, 5));
  await until(() => fs.statSync(directory.at("out")).size === 5);
  await writer.close();
  assertEquals(fs.statSync(directory.at("out")).mode & 0o777, 0o600);
});

test("a FIFO, which takes only short writes, gets every byte", async () => {
  using directory = tempDirectory();
  sh("mkfifo", directory.at("fifo"));
  await using reader = start(["sh", "-c", "sleep 0.2; exec cat fifo > out"], {
    cwd: directory.path,
  });
  await write(writeUncached(directory.at("fifo"), { sync: true }), 0, 9 * MiB);
  await reader.exited;
  await assertFile(directory.at("out"), 9 * MiB);
});

test("a write to a FIFO that nobody reads can be aborted", async () => {
  using directory = tempDirectory();
  const fifo = directory.at("fifo");
  sh("mkfifo", fifo);
  for (const isOpen of [false, true]) {
    using _stalled = isOpen ? opened(fifo, "r+") : null;
    const stream = writeUncached(fifo, { signal: AbortSignal.timeout(200) });
    assertEquals((await assertRejects(() => write(stream, 0, 16 * MiB))).name, "TimeoutError");
  }
  assertEquals(handlesOf(fifo), 0);
});

test(
  "sync: true syncs the file and its directory, and nothing is synced without it",
  ["strace"],
  () => {
    using directory = tempDirectory();
    const synced = (options) =>
      traced("fsync", (prefix) => {
        evaluate(writing(directory.at("out"), 4096, options), { prefix: [...prefix, "-y"] });
      }).map((line) => line.match(/<(.*?)>/)[1]).filter((path) => path.startsWith(directory.path))
        .sort();
    assertEquals([synced({}), synced({ sync: true })], [[], [directory.path, directory.at("out")]]);
  },
);

test("a write-back error reaches the caller", ["cc", "cachestat"], () => {
  using directory = tempDirectory();
  const prefix = failing("sync_file_range", "EIO");
  for (const size of [2 * MiB, 40 * MiB]) {
    assertEquals(evaluate(writing(directory.at("out"), size, {}), { prefix }).code, "EIO");
  }
});

test("a full disk reaches the caller", ["root"], async () => {
  using disk = smallDisk(32 * MiB);
  const path = `${disk.path}/out`;
  await assertRejects(() => write(writeUncached(path), 0, 64 * MiB), FadviseError, "ENOSPC");
  assertEquals([fincore(path), handlesOf(path)], [0, 0]);
});

test("an abort keeps what was written, uncached, and closes the file", async () => {
  using directory = tempDirectory();
  const path = directory.at("out");
  for (const bySignal of [false, true]) {
    const controller = new AbortController();
    const writer = writeUncached(path, { signal: controller.signal }).getWriter();
    await writer.write(contents(0, 11 * MiB));
    if (bySignal) controller.abort(new Error("stop"));
    else await writer.abort(new Error("stop"));
    await assertRejects(() => writer.closed, Error, "stop");
    assertEquals([fincore(path), handlesOf(path)], [0, 0]);
    await assertFile(path, 11 * MiB);
  }
});

test("bad input to writeUncached() is refused, and loses nothing", async () => {
  using file = warmFile(KiB);
  assertThrows(() => writeUncached(file.path, { mode: "600" }), TypeError, "mode must be a number");
  const signal = AbortSignal.abort(new Error("stop"));
  await assertRejects(() => write(writeUncached(file.path, { signal }), 0, 1), Error, "stop");
  const writer = writeUncached(file.path, { append: true }).getWriter();
  await assertRejects(() => writer.write(7), TypeError, "must be a Uint8Array");
  await assertRejects(
    () => write(writeUncached(file.directory.path), 0, 1),
    FadviseError,
    "EISDIR",
  );
  await assertFile(file.path, KiB);
  assert(handlesOf(file.directory.path) === 0);
});
