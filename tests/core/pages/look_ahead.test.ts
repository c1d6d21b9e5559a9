// Keeping a slow device busy. These count requests and pages. Only the benchmark judges speed.
import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import * as lib from "../../../mod.ts";
import {
  assertCached,
  assertContents,
  coldFile,
  contents,
  fincore,
  makeCold,
  MiB,
  opened,
  PAGE,
  tempDirectory,
} from "../../support/files.ts";
import { bucket, slowDisk } from "../../support/mounts.ts";
import { evaluate, giveAway, pause, traced, UNPRIVILEGED } from "../../support/processes.ts";
import { assertPages } from "../../support/reclaim.ts";
import { test } from "../../support/test.ts";

const NEEDS = ["root", "cc", "pkg-config"];
/** Readahead alone keeps no more than a few requests in flight. */
const BUSY = 16;

async function readBytes(reader, amount) {
  for (let size = 0; size < amount;) size += (await reader.read()).value.length;
}

test("every long read keeps many requests in flight", [...NEEDS, "a quiet machine"], async () => {
  using disk = slowDisk({ delayMs: 10 });
  using fast = tempDirectory();
  const size = 32 * MiB;
  const file = coldFile(size, disk.path);
  using borrowed = opened(file.path);
  const snapshot = fast.write(
    "saved",
    `pagecache-snapshot 1\nfile ${size} "${file.path}"\n0 ${size}\nend 1 1\n`,
  );
  const ways = {
    prefetch: [() => lib.prefetch(file.path), size],
    borrowed: [() => lib.prefetch(borrowed.fd), size],
    restore: [() => lib.restoreSnapshot(snapshot), size],
    lock: [async () => await (await lib.lockPages(file.path)).release(), size],
    read: [() => assertContents(lib.readUncached(file.path), 0, size), 0],
    copy: [() => lib.copyUncached(file.path, fast.at("copy")), 0],
  };
  for (const [name, [read, cached]] of Object.entries(ways)) {
    makeCold(file.path);
    disk.peakReads();
    const before = disk.bytesRead();
    await read();
    const peak = disk.peakReads();
    assert(peak >= BUSY, `${name} had ${peak} requests in flight`);
    assertPages(fincore(file.path), cached / PAGE);
    assert(disk.bytesRead() - before < size + MiB, `${name} read something twice`);
  }
});

test("nothing stays after a cancel with requests in flight, and hot pages do", NEEDS, async () => {
  using disk = slowDisk({ delayMs: 10 });
  const file = coldFile(96 * MiB, disk.path);
  file.warm(24 * MiB, 26 * MiB);
  const reader = lib.readUncached(file.path).getReader();
  await readBytes(reader, 20 * MiB);
  await reader.cancel();
  const stopper = new AbortController();
  const onProgress = ({ done }) => done > 20 * MiB && stopper.abort(new Error("stop"));
  const options = { signal: stopper.signal, onProgress };
  await assertRejects(() => lib.copyUncached(file.path, "/dev/null", options), Error, "stop");
  await pause(200);
  assertCached(file, [24 * MiB, 26 * MiB]);
});

test("look-ahead stays inside the range, and within what has been earned", NEEDS, async () => {
  using disk = slowDisk();
  const { path } = coldFile(96 * MiB, disk.path);
  async function extraBytes(wanted, read) {
    const before = disk.bytesRead();
    await read();
    return disk.bytesRead() - before - wanted;
  }
  async function slowly(options, amount, restMs) {
    const reader = lib.readUncached(path, options).getReader();
    for (let size = 0; size < amount; size += MiB / 4) {
      await reader.read();
      if (restMs) await pause(restMs);
    }
    await reader.cancel();
  }
  const range = { offset: MiB, length: 30 * MiB };
  const extras = {
    range: await extraBytes(
      30 * MiB,
      () => assertContents(lib.readUncached(path, range), MiB, 31 * MiB),
    ),
    short: await extraBytes(MiB, () => slowly({}, MiB, 0)),
    slow: await extraBytes(16 * MiB, () => slowly({}, 16 * MiB, 20)),
    rate: await extraBytes(16 * MiB, () => slowly({ rate: 16 * MiB }, 16 * MiB, 0)),
  };
  // A stream holds up to 2 MiB ready for its consumer, and the kernel reads a little ahead.
  const limits = { range: MiB, short: 4 * MiB, slow: 8 * MiB, rate: 4 * MiB };
  for (const name in limits) assert(extras[name] <= limits[name], `${name}: ${extras[name]} more`);
});

test("all the readers of a process share one cap", NEEDS, async () => {
  using disk = slowDisk({ delayMs: 10 });
  const { path } = coldFile(12 * 48 * MiB, disk.path);
  const before = disk.bytesRead();
  const readers = Array.from(
    { length: 12 },
    (_, i) => lib.readUncached(path, { offset: i * 48 * MiB }).getReader(),
  );
  await Promise.all(readers.map((reader) => readBytes(reader, 12 * MiB)));
  await Promise.all(readers.map((reader) => reader.cancel()));
  const ahead = disk.bytesRead() - before - 12 * 12 * MiB;
  assert(ahead <= (64 + 12 * 3) * MiB, `${ahead / MiB} MiB were read ahead`);
  assertEquals(fincore(path), 0);
});

test("a stream does not ask ahead if it bypasses the cache, or cannot see it", NEEDS, () => {
  // strace slows the reader down so much that readahead would keep up with a faster disk.
  using disk = slowDisk({ delayMs: 10 });
  const { path } = coldFile(16 * MiB, disk.path);
  const drain = (file) => `for await (const chunk of lib.readUncached(${file}));`;
  const asks = (body, wrapper = []) =>
    traced("fadvise64", (prefix) => evaluate(body, { prefix: [...prefix, ...wrapper] }))
      .filter((line) => line.includes("WILLNEED")).length;
  assert(asks(drain(`"${path}"`)) > 0);
  const direct = `fs.openSync("${path}", ${fs.constants.O_DIRECT})`;
  assertEquals(asks(`await failure(async () => { ${drain(direct)} });`), 0);
  giveAway(path);
  assertEquals(asks(drain(`"${path}"`), UNPRIVILEGED), 0);
});

test("after a hiccup, a read goes back to readahead", ["strace"], () => {
  using file = coldFile(0);
  // Holes take no time to read, whatever the disk.
  fs.truncateSync(file.path, 256 * MiB);
  const hiccup = ["-P", file.path, "--inject=pread64:delay_exit=5000:when=20..35"];
  const offsets = traced("fadvise64,pread64", (prefix) => {
    evaluate(`await lib.copyUncached("${file.path}", "/dev/null");`, {
      prefix: [...prefix, ...hiccup],
    });
  }).filter((line) => line.includes("WILLNEED")).map((line) => Number(line.split(", ")[1]));
  const asked = offsets.length * 128 * 1024;
  assert(asked > 0 && asked <= 96 * MiB, `${asked / MiB} MiB were asked for`);
});

test("a mount of a bucket is read nearly in order", ["root", "rclone"], async () => {
  using mount = bucket();
  fs.writeFileSync(`${mount.backing}/data`, contents(0, 96 * MiB));
  await assertContents(lib.readUncached(`${mount.path}/data`), 0, 96 * MiB);
  assert(mount.seeks() <= 40, `${mount.seeks()} seeks`);
});
