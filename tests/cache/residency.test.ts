import { once } from "node:events";
import fs from "node:fs";
import { createServer } from "node:net";
import process from "node:process";
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  cachedRanges,
  evict,
  FadviseError,
  prefetch,
  residency,
  residencySync,
} from "../../mod.ts";
import {
  assertCached,
  cachedPagesUnder,
  coldFile,
  dirtyFile,
  fincore,
  GiB,
  MiB,
  opened,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { loopDevice, overlay } from "../support/mounts.ts";
import { evaluate, failing, giveAway, UNPRIVILEGED } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test(
  "residency() and cachedRanges() see what is cached, and change nothing",
  ["the usual cache"],
  async () => {
    const size = 8 * MiB + 100;
    using file = coldFile(size);
    assertEquals(await cachedRanges(file.path), []);
    const regions = [[PAGE, 3 * PAGE], [2 * MiB, 5 * MiB], [8 * MiB, size]];
    for (const region of regions) file.warm(...region);
    for (const measure of [residency, residencySync]) {
      const whole = await measure(file.path);
      assertEquals([whole.size, whole.pageSize, whole.pages], [size, PAGE, 8 * MiB / PAGE + 1]);
      assertPages(fincore(file.path), whole.cached);
      const part = await measure(file.path, { offset: BigInt(3 * PAGE - 1), length: 2 });
      assertEquals([part.size, part.pages], [size, 2]);
      assertPages(part.cached, 1);
    }
    assertPages(
      await cachedRanges(file.path),
      regions.map(([offset, end]) => ({ offset, length: end - offset })),
    );
    assertPages(await cachedRanges(file.path, { offset: PAGE + 5, length: 2 * MiB }), [
      { offset: PAGE + 5, length: 2 * PAGE - 5 },
      { offset: 2 * MiB, length: PAGE + 5 },
    ]);
    assertCached(file, ...regions);
  },
);

test(
  "a run past 4 GiB, across two mincore windows, is one range",
  ["the usual cache"],
  async () => {
    using file = coldFile(0);
    fs.truncateSync(file.path, 5 * GiB);
    file.warm(4 * GiB - PAGE, 4 * GiB + PAGE);
    assertPages(await cachedRanges(file.path), [{ offset: 4 * GiB - PAGE, length: 2 * PAGE }]);
    assertPages((await residency(file.path, { offset: 4 * GiB })).cached, 1);
  },
);

test("an empty file, an empty range and a range past the end give zeros", async () => {
  using empty = warmFile(0);
  using file = warmFile(MiB);
  const ranges = [{ length: 0 }, { offset: 5, length: 0 }, { offset: MiB }, {
    offset: 2n ** 63n - 1n,
  }];
  for (const args of [[empty.path], ...ranges.map((range) => [file.path, range])]) {
    const { pages, cached, dirty } = await residency(...args);
    assertEquals([pages, cached, dirty, await cachedRanges(...args)], [0, 0, 0, []]);
    assertEquals(await evict(...args), { pages: 0, before: 0, after: 0 });
    assertEquals(await prefetch(...args), { pages: 0, before: 0, after: 0 });
  }
  assertPages(fincore(file.path), MiB / PAGE);
});

// qemu's user mode does not pass cachestat on.
if (!process.env.TEST_RUNTIME_COMMAND?.includes("qemu")) {
  test("residency() counts dirty pages", ["cachestat", "a quiet machine"], async () => {
    using file = dirtyFile(MiB);
    assertEquals((await residency(file.path)).dirty, MiB / PAGE);
    sh("sync", file.path);
    const { dirty, writeback, evicted, recentlyEvicted } = await residency(file.path);
    assertEquals([dirty, writeback, evicted, recentlyEvicted], [0, 0, 0, 0]);
  });
}

for (const code of ["ENOSYS", "EPERM"]) {
  test(`when cachestat gives ${code}, mincore answers`, ["the usual cache", "cc"], () => {
    using file = coldFile(8 * MiB);
    // An emulated start is slow enough for pages to be reclaimed, so they are made after it.
    const body = `const cold = await lib.residency("${file.path}");
      fs.writeFileSync("${file.path}", new Uint8Array(${4 * MiB}), { flag: "r+" });
      return [cold, await lib.residency("${file.path}")];`;
    const [cold, { pages, cached, dirty }] = evaluate(body, { prefix: failing("cachestat", code) });
    assertEquals(cold.cached, 0);
    assertEquals([cached / pages, dirty], [0.5, null]);
    assertPages(fincore(file.path), cached);
  });
}

test("another user's file is unknown, and can still be loaded and evicted", [
  "the usual cache",
  "root",
], () => {
  using file = coldFile(4 * MiB);
  giveAway(file.path);
  const ask = (name) => evaluate(`return lib.${name}("${file.path}");`, { prefix: UNPRIVILEGED });
  const unknown = { pages: 4 * MiB / PAGE, before: null, after: null };
  assertEquals([ask("residency").cached, ask("cachedRanges")], [null, null]);
  assertEquals(ask("prefetch"), unknown);
  assertPages(fincore(file.path), unknown.pages);
  assertEquals([ask("evict"), fincore(file.path)], [unknown, 0]);
});

test("a cached file on overlayfs is seen", ["root"], async () => {
  using mount = overlay();
  using file = warmFile(16 * MiB, mount.path);
  const { cached, dirty } = await residency(file.path);
  assertPages(cached, 16 * MiB / PAGE);
  assertEquals(dirty, null);
  assertPages(fincore(file.path), 16 * MiB / PAGE);
});

test("a block device has its real size and its own pages", ["root", "vmtouch"], async () => {
  using image = coldFile(16 * MiB);
  using device = loopDevice(image.path);
  using _keepsItsCache = opened(device.path);
  const pages = 16 * MiB / PAGE;
  const seen = () => cachedPagesUnder(device.path);
  await evict(device.path);
  assertPages([await prefetch(device.path), seen()], [{ pages, before: 0, after: pages }, pages]);
  const { size, cached } = await residency(device.path);
  assertPages({ size, cached }, { size: 16 * MiB, cached: pages });
  assertPages([await evict(device.path), seen()], [{ pages, before: pages, after: 0 }, 0]);
});

test("a directory, a FIFO and a socket get an error that says what they are", async () => {
  using directory = tempDirectory();
  sh("mkfifo", directory.at("fifo"));
  const server = createServer().listen(directory.at("socket"));
  try {
    await once(server, "listening");
    using pipe = opened(directory.at("fifo"), "r+");
    const kinds = [[directory.path, "directory"], [directory.at("fifo"), "FIFO"], [
      pipe.fd,
      "FIFO",
    ]];
    for (const [ref, kind] of [...kinds, [directory.at("socket"), "a socket"]]) {
      assertThrows(() => residencySync(ref), FadviseError, kind);
      for (const operation of [residency, cachedRanges, evict, prefetch]) {
        await assertRejects(() => operation(ref), FadviseError, kind);
      }
    }
  } finally {
    server.close();
  }
});
