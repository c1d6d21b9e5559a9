// Streams beside whatever else a program does: other writers, other readers and the collector.
import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import * as lib from "../../mod.ts";
import { assertCached, assertContents, coldFile, coldFiles, contents } from "../support/files.ts";
import { fincore, KiB, MiB, opened, tempDirectory } from "../support/files.ts";
import { faulty } from "../support/mounts.ts";
import { COUNT_DESCRIPTORS, evaluate, pause, WITH_GC } from "../support/processes.ts";
import { test } from "../support/test.ts";

async function readBytes(reader, amount) {
  for (let size = 0; size < amount;) size += (await reader.read()).value.length;
}

test("two appenders never split each other's chunks", async () => {
  for (const [count, size, flags] of [[30_000, 300], [8, 3 * MiB + 1], [1000, 300, "r+"]]) {
    using directory = tempDirectory();
    const log = directory.write("log", "");
    await Promise.all(["a", "b"].map(async (letter) => {
      using borrowed = flags && opened(log, flags);
      const writer = lib.writeUncached(borrowed?.fd ?? log, { append: true }).getWriter();
      for (let i = 0; i < count; i++) await writer.write(`${letter.repeat(size - 1)}\n`);
      await writer.close();
    }));
    const lines = fs.readFileSync(log, "latin1").split("\n");
    const counts = ["a", "b"].map((letter) => letter.repeat(size - 1))
      .map((whole) => lines.filter((line) => line === whole).length);
    assertEquals(counts, [count, count]);
  }
});

test("on a borrowed file, a write that has resolved is in the file", async () => {
  using directory = tempDirectory();
  using file = opened(directory.at("out"), "w");
  const writer = lib.writeUncached(file.fd).getWriter();
  for (let records = 1; records <= 300; records++) {
    await writer.write("0123456789");
    assertEquals(fs.fstatSync(file.fd).size, 10 * records);
  }
  await writer.close();
});

test("leaving a loop early leaves no memory behind", () => {
  using file = coldFile(MiB);
  const grown = evaluate(
    `const settled = async () => {
      for (let i = 0; i < 4; i++) gc(), await new Promise((done) => setTimeout(done, 20));
      const { heapUsed, external } = process.memoryUsage();
      return heapUsed + external;
    };
    const leave = async (times) => {
      for (let i = 0; i < times; i++) for await (const _ of lib.readUncached("${file.path}")) break;
    };
    await leave(100);
    const before = await settled();
    await leave(600);
    return await settled() - before;`,
    { run: WITH_GC },
  );
  assert(grown < 16 * MiB, `${grown} bytes more`);
});

test("streams that share a long-lived signal are still closed when they are collected", () => {
  using file = coldFile(4 * MiB);
  const counts = evaluate(
    `${COUNT_DESCRIPTORS}
    const { signal } = globalThis.lasting = new AbortController();
    const before = await (async () => {
      const kept = [];
      for (let i = 0; i < 25; i++) {
        kept.push(lib.readUncached("data.bin", { signal }).getReader(), lib.readUncached("unread", { signal }));
        await kept.at(-2).read();
        kept.push(lib.writeUncached("out" + i, { signal }).getWriter());
        await kept.at(-1).write("text");
      }
      const count = descriptorsUnder(process.cwd() + "/");
      kept.length = 0;
      return count;
    })();
    // Bun scans its stack for pointers, so the last streams stay alive until others have run.
    await lib.readUncached("/proc/version", { signal }).pipeTo(lib.writeUncached("/dev/null", { signal }));
    const open = () => descriptorsUnder(process.cwd());
    for (let i = 0; i < 500 && open() > 0; i++) gc(), await new Promise((done) => setTimeout(done, 20));
    return [before, open()];`,
    { run: WITH_GC, cwd: file.directory.path },
  );
  assertEquals([counts, fincore(file.path)], [[50, 0], 0]);
});

test("a reader that takes over from one with a pending read gets all the bytes", async () => {
  async function* byob(stream) {
    const reader = stream.getReader({ mode: "byob" });
    for (let next; !(next = await reader.read(new Uint8Array(64 * KiB))).done;) yield next.value;
  }
  for (const size of [0, 5, 64 * KiB, 256 * KiB, MiB + 1]) {
    using file = coldFile(size);
    for (const [mode, next] of [["byob", (stream) => stream], [undefined, byob], ["byob", byob]]) {
      const stream = lib.readUncached(file.path);
      const first = stream.getReader({ mode });
      await pause(0);
      first.read(mode && new Uint8Array(MiB)).catch(() => {});
      first.releaseLock();
      await assertContents(next(stream), 0, size);
    }
  }
});

test("so does one that takes over in mid-file, up to the last buffer", async () => {
  for (const size of [2 * MiB, 2 * MiB + 1, 5 * MiB]) {
    using file = coldFile(size);
    const stream = lib.readUncached(file.path);
    const first = stream.getReader({ mode: "byob" });
    await first.read(new Uint8Array(MiB));
    await pause(0);
    first.read(new Uint8Array(MiB)).catch(() => {});
    first.releaseLock();
    await assertContents(stream, MiB, size);
  }
});

test("pages that are loaded while a stream is paused are not that stream's to drop", async () => {
  const near = [36 * MiB, 40 * MiB];
  const far = [96 * MiB, 112 * MiB];
  const cases = [
    [[near, far], async () => {}],
    [
      [near, far],
      (path) => assertContents(lib.readUncached(path, { offset: 32 * MiB }), 32 * MiB, 128 * MiB),
    ],
    [[far], (_, reader) => readBytes(reader, 110 * MiB)],
    [[near, far], (_, reader) => readBytes(reader, 110 * MiB), 1500],
  ];
  for (const [hot, goOn, pauseMs = 0] of cases) {
    using file = coldFile(128 * MiB);
    const reader = lib.readUncached(file.path).getReader();
    await readBytes(reader, 17 * MiB);
    await pause(pauseMs);
    for (const region of hot) file.warm(...region);
    await goOn(file.path, reader);
    await reader.cancel();
    assertCached(file, ...hot);
  }
});

test("slow prefetches hold up no other call", async () => {
  using files = coldFiles(80, MiB);
  const stopper = new AbortController();
  let ended = 0;
  const slow = files.paths.map((path) =>
    lib.prefetch(path, { rate: 4 * KiB, signal: stopper.signal }).catch(() => {}).then(() =>
      ended++
    )
  );
  await lib.residency(files.paths[0]);
  assertEquals(ended, 0);
  stopper.abort();
  await Promise.all(slow);
});

test(
  "a call that waits behind stuck workers can be aborted",
  ["root", "cc", "pkg-config"],
  async () => {
    using mount = faulty("hang");
    using file = coldFile(MiB);
    fs.writeFileSync(`${mount.backing}/hang`, "");
    const stuck = Array.from(
      { length: 70 },
      (_, i) => lib.residency(`${mount.path}/${i}`).catch(() => {}),
    );
    const calls = [
      (signal) => lib.evict(file.path, { signal }),
      (signal) => lib.cacheTree("status", file.path, { signal }),
      (signal) => lib.readUncached(file.path, { signal }).getReader().read(),
      (signal) => lib.writeUncached(file.path, { signal }).getWriter().write("lost"),
      (signal) => lib.copyUncached(file.path, `${file.path}.copy`, { signal }),
    ];
    try {
      for (const call of calls) {
        const stopper = new AbortController();
        setTimeout(() => stopper.abort(new Error("stop")), 20);
        await assertRejects(() => call(stopper.signal), Error, "stop");
      }
    } finally {
      fs.rmSync(`${mount.backing}/hang`);
      await Promise.all(stuck);
    }
    assertEquals(fs.readFileSync(file.path), contents(0, MiB));
  },
);
