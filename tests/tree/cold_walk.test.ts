// Cold names on a slow disk: many are looked up at once, by workers that are there only for that.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { taskLimit } from "../support/cgroup.ts";
import { pagecache, report } from "../support/command.ts";
import { cachedPagesUnder, makeTreeCold, sh, tempDirectory } from "../support/files.ts";
import { makeMountCold, slowDisk } from "../support/mounts.ts";
import { evaluate, THREADS, traced } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { RUNTIME, test } from "../support/test.ts";

const SLOW_DISK = ["root", "cc", "pkg-config", "vmtouch", "a quiet machine"];
const MOST_WORKERS = { bun: 12, node: 8, deno: 4 }[RUNTIME];

function fill(parent, directories) {
  const tree = tempDirectory(parent);
  for (let i = 0; i < directories; i++) tree.write(`${i % 25}/${i}/file`, "x");
  return tree;
}

/** Walks a tree in a program. Gives its files, the most workers at a time, and those left a while later. */
function walkIn(path, prefix) {
  return evaluate(
    `${THREADS}
    let [alive, most] = [0, 0];
    threads.Worker = class extends threads.Worker {
      constructor(...args) {
        super(...args);
        most = Math.max(most, ++alive);
        if (globalThis.Bun) this.addEventListener("close", () => alive--);
        else this.on("exit", () => alive--);
      }
    };
    const { files } = await lib.cacheTree("status", "${path}");
    for (let tries = 0; tries < 100 && alive > 4; tries++) await new Promise((done) => setTimeout(done, 50));
    return { files, most, alive };`,
    { prefix },
  );
}

/** Reclaim may take the blocks of directories, so a walk counts as warm only if it has read nothing. */
function warmWalkIn(path, disk) {
  for (let tries = 0; tries < 10; tries++) {
    const before = disk.bytesRead();
    const walk = walkIn(path);
    if (disk.bytesRead() === before) return walk;
  }
  throw new Error("the directories do not stay cached");
}

test(
  "a cold walk keeps many requests in flight, and its extra workers end afterwards",
  SLOW_DISK,
  () => {
    using disk = slowDisk({ delayMs: 10 });
    const { path } = fill(disk.path, 600);
    makeMountCold(disk);
    disk.peakReads();
    const { files, most, alive } = walkIn(path);
    const peak = disk.peakReads();
    assertEquals([files, most, alive <= 4], [600, MOST_WORKERS, true]);
    assert(peak >= MOST_WORKERS / 2, `${peak} requests were in flight`);
    assert(warmWalkIn(path, disk).most <= 4, "a warm walk has started extra workers");
  },
);

test("near the limit of descriptors or of tasks, it starts no extra worker", SLOW_DISK, () => {
  using disk = slowDisk({ delayMs: 5 });
  using group = taskLimit();
  const { path } = fill(disk.path, 200);
  // Node and Bun start with 7 threads, and 16 tasks are kept free. That leaves room for 4 workers.
  fs.writeFileSync(`${group.path}/pids.max`, "27");
  for (const prefix of [["prlimit", "--nofile=128"], group.prefix]) {
    makeMountCold(disk);
    const { files, most } = walkIn(path, prefix);
    assertEquals([files, most <= 4], [200, true], `${prefix}: ${most} workers`);
  }
});

test("restore opens only the files that have ranges, unless it is strict or exact", [
  "strace",
  "vmtouch",
], () => {
  using tree = fill(undefined, 40);
  using saved = tempDirectory();
  makeTreeCold(tree.path);
  sh("vmtouch", "-qt", tree.at("3"));
  pagecache(["snapshot", tree.path, "-o", saved.at("hot")]);
  const touched = [[], ["--strict"], ["--exact"]].map((flags) => {
    makeTreeCold(tree.path);
    const calls = traced("openat,statx,statfs", (prefix) => {
      assertEquals(report(["restore", ...flags, saved.at("hot")], { prefix }).total.files, 40);
    });
    assertPages(cachedPagesUnder(tree.path), 2);
    return new Set(calls.flatMap((call) => call.match(/\d+\/file"/) ?? [])).size;
  });
  assertEquals(touched, [2, 40, 40]);
});
