// A budget for prefetch and restore.
import fs from "node:fs";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { cacheTree, restoreSnapshot } from "../../mod.ts";
import { grant } from "../../src/tree/load_budget.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { pagecache, report } from "../support/command.ts";
import { assertCached, coldFile, coldFiles, fincore, GiB, MiB, PAGE } from "../support/files.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const span = (start, end) => ({ start, end });

test("a grant pays only for missing pages, from the start", () => {
  assertEquals(grant([span(5, 95)], [span(20, 40)], 3, 10), {
    only: [span(5, 50)],
    spentPages: 3,
    leftOutPages: 5,
  });
  assertEquals(grant([span(5, 95)], [span(20, 40)], 0, 10), {
    only: [span(20, 40)],
    spentPages: 0,
    leftOutPages: 8,
  });
  assertEquals(grant([span(5, 95)], [], 99, 10), {
    only: [span(5, 95)],
    spentPages: 10,
    leftOutPages: 0,
  });
});

test("a budget is spent on the paths in their order, and cached pages cost nothing", async () => {
  using first = coldFile(20 * MiB);
  using second = coldFiles(4, MiB);
  using third = coldFile(20 * MiB);
  using fourth = coldFile(MiB);
  first.warm(0, 8 * MiB);
  third.warm(16 * MiB, 18 * MiB);
  const paths = [first.directory.path, second.path, third.path, fourth.path];
  const total = await cacheTree("prefetch", paths, { budget: 19 * MiB + 1 });
  assertPages([fincore(first.path), second.cached(), fincore(fourth.path)], [
    20 * MiB / PAGE,
    4 * MiB / PAGE,
    0,
  ]);
  assertCached(third, [0, 3 * MiB], [16 * MiB, 18 * MiB]);
  const { pages, before, after, leftOut, reason } = total;
  assertPages([before, after], [10 * MiB / PAGE, 29 * MiB / PAGE]);
  assertEquals([pages, leftOut], [45 * MiB / PAGE, 16 * MiB / PAGE]);
  assertEquals(reason, "over-budget");
});

test("a restore keeps to a budget, and says what it left out", async () => {
  using file = coldFile(16 * MiB);
  const lines = [
    "pagecache-snapshot 1",
    `file ${16 * MiB} "${file.path}"`,
    `0 ${MiB}`,
    `${8 * MiB} ${4 * MiB}`,
    "end 1 2",
  ];
  const saved = file.directory.write("saved", lines.join("\n"));
  const { leftOut } = await restoreSnapshot(saved, { budget: 2 * MiB });
  assertCached(file, [0, MiB], [8 * MiB, 9 * MiB]);
  assertEquals(leftOut, 3 * MiB / PAGE);
  const { status, stderr } = pagecache(["restore", "--strict", "--budget=1M", saved]);
  assertCached(file, [0, MiB], [8 * MiB, 10 * MiB]);
  assertMatch(stderr, /Short by 2\.0 MiB of 1 file: left out/);
  assertEquals([status, report(["restore", "--strict", "--budget=2M", saved]).total.leftOut], [
    1,
    0,
  ]);
});

test("a share is of the memory that the cgroup has left", ["root", "a memory cgroup"], () => {
  using file = coldFile(0);
  fs.truncateSync(file.path, GiB);
  using limit = memoryLimit(500 * MiB);
  const { total } = report(["prefetch", "--budget=10%", file.path], { prefix: limit.prefix });
  const loaded = GiB - total.leftOut * PAGE;
  assert(loaded > 20 * MiB && loaded < 50 * MiB, `${loaded} bytes`);
  assertPages(fincore(file.path), loaded / PAGE);
});
