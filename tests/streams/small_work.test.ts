// Small reads: cached ones need no worker, cold ones wait together, and neither blocks the event loop.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { readUncached } from "../../mod.ts";
import { readFile } from "../../src/fs/promises.ts";
import { shareOfDescriptors } from "../../src/sys/process/descriptors.ts";
import {
  assertContents,
  coldFile,
  coldFiles,
  contents,
  fincore,
  KiB,
  PAGE,
  sh,
  warmFile,
} from "../support/files.ts";
import { faulty, slowDisk } from "../support/mounts.ts";
import { entryOf, evaluate, failing } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const MOUNTS = ["root", "cc", "pkg-config"];
const SIZE = 16 * KiB;

/** For a child's script: `readBoth(path)` reads a file in both ways, and gives the two sizes. */
const READ_BOTH = `const { readFile } = await import("${entryOf("src/fs/promises.ts")}");
  async function streamed(path) {
    let size = 0;
    for await (const chunk of lib.readUncached(path)) size += chunk.length;
    return size;
  }
  const readBoth = (path) => Promise.all([readFile(path).then((data) => data.length), streamed(path)]);`;

/** Whether the main thread made each read of a file, under a prefix of its own. */
function readsOnMainThread(file, wrapper = []) {
  const log = file.directory.at("calls");
  const strace = ["strace", "-fqq", "-e", "trace=pread64,preadv2,read"];
  const [pid, sizes] = evaluate(
    `${READ_BOTH} return [process.pid, await readBoth("${file.path}")];`,
    {
      prefix: [...strace, "-e", "signal=none", "-P", file.path, "-o", log, ...wrapper],
    },
  );
  assertEquals(sizes, [SIZE, SIZE]);
  const reads = fs.readFileSync(log, "utf8").split("\n").filter((line) =>
    line.endsWith(`= ${SIZE}`)
  );
  return reads.map((line) => parseInt(line) === pid);
}

test(
  "a cached file is read without a worker, and a cold one is not",
  ["strace", "cachestat"],
  () => {
    using warm = warmFile(SIZE);
    using cold = coldFile(SIZE);
    assertEquals(readsOnMainThread(warm), [true, true]);
    assertEquals(readsOnMainThread(cold), [false, false]);
    assertPages([fincore(warm.path), fincore(cold.path)], [SIZE / PAGE, 0]);
  },
);

test("where the calls that cannot wait are refused, a worker serves", ["strace", "cc"], () => {
  using file = warmFile(SIZE);
  for (const call of ["openat2", "preadv2", "cachestat"]) {
    assertEquals([call, readsOnMainThread(file, failing(call, "EPERM"))], [call, [false, false]]);
    assertPages(fincore(file.path), SIZE / PAGE);
  }
});

test("a file that is partly cached keeps exactly those pages", async () => {
  using file = coldFile(SIZE);
  file.warm(0, PAGE);
  await assertContents([await readFile(file.path)], 0, SIZE);
  await assertContents(readUncached(file.path, { length: PAGE }), 0, PAGE);
  assertPages(fincore(file.path), 1);
});

test(
  "the event loop turns while a mount hangs, even if the name and pages are cached",
  MOUNTS,
  () => {
    using mount = faulty("hang");
    const [path, hang] = [`${mount.path}/file`, `${mount.backing}/hang`];
    fs.writeFileSync(`${mount.backing}/file`, contents(0, SIZE));
    sh("cat", path);
    try {
      // Only a timer ends the hang, so a call that blocks this thread never returns.
      const sizes = evaluate(
        `${READ_BOTH}
      fs.writeFileSync("${hang}", "");
      const reading = Promise.all([readBoth("${path}"), failure(() => readBoth("${path}.no"))]);
      await new Promise((resolve) => setTimeout(resolve, 300));
      fs.rmSync("${hang}");
      return (await reading)[0];`,
        { timeout: 15_000, killSignal: "SIGKILL" },
      );
      assertEquals(sizes, [SIZE, SIZE]);
    } finally {
      fs.rmSync(hang, { force: true });
    }
  },
);

test("the calling thread never waits for a cold name", MOUNTS, () => {
  using disk = slowDisk();
  using other = coldFile(SIZE);
  const { path } = coldFile(SIZE, disk.path);
  sh("umount", disk.path);
  sh("blockdev", "--flushbufs", disk.device);
  sh("mount", "-o", "noatime", disk.device, disk.path);
  // The kernel counts the bytes that each thread has had a disk read.
  const readByThisThread = evaluate(`${READ_BOTH}
    const fetched = () => Number(fs.readFileSync("/proc/self/task/" + process.pid + "/io", "utf8").match(/^read_bytes: (\\d+)/m)[1]);
    await readBoth("${other.path}");
    const before = fetched();
    await readBoth("${path}");
    return fetched() - before;`);
  assertEquals(readByThisThread, 0);
});

test("a loop of cached reads lets timers run", async () => {
  using file = warmFile(SIZE);
  for (const read of [readFile, (path) => Array.fromAsync(readUncached(path))]) {
    let hasFired = false;
    setTimeout(() => hasFired = true, 1);
    for (let reads = 0; !hasFired; reads++) {
      assert(reads < 20_000, "the timer is starved");
      await read(file.path);
    }
  }
});

test("cold files that are asked for together are in flight together", MOUNTS, async () => {
  using disk = slowDisk({ delayMs: 20 });
  const files = coldFiles(200, SIZE, disk.path);
  // Neighbours on the disk would be merged into one request.
  const paths = files.paths.filter((_, index) => index % 2 === 0);
  for (const read of [async (path) => [await readFile(path)], readUncached]) {
    disk.peakReads();
    await Promise.all(paths.map(async (path) => assertContents(await read(path), 0, SIZE)));
    const peak = disk.peakReads();
    assert(peak >= 16, `${peak} requests were in flight`);
    assertEquals(files.cached(), 0);
  }
});

test("nothing stays of reads that are aborted once they have been asked for", MOUNTS, async () => {
  using disk = slowDisk({ delayMs: 20 });
  const files = coldFiles(100, SIZE, disk.path);
  const stopper = new AbortController();
  const reads = files.paths.map((path) => readFile(path, { signal: stopper.signal }));
  const settling = Promise.allSettled(reads);
  await Promise.race(reads);
  stopper.abort();
  assert((await settling).some(({ status }) => status === "rejected"));
  assertEquals(files.cached(), 0);
});

test("the files in flight take a small share of the descriptors", () => {
  assertEquals([16, 32, 64, 256, 1024, Infinity].map((limit) => shareOfDescriptors(limit, 64)), [
    0,
    0,
    8,
    56,
    64,
    64,
  ]);
});

test("readers that race over one small cold file leave none of it", () => {
  using file = coldFile(20 * KiB);
  // A page that is left once passes for hot from then on, so one count at the end finds it.
  evaluate(`
    async function readAfter(delayMs) {
      for (let reads = 0; reads < 4; reads++) {
        for (const end = performance.now() + delayMs; performance.now() < end;);
        for await (const _ of lib.readUncached("${file.path}"));
      }
    }
    for (let round = 0; round < 200; round++) {
      await Promise.all([0, 1, 2].map((reader) => readAfter(reader * (round % 25) / 100)));
    }`);
  assertEquals(fincore(file.path), 0);
});
