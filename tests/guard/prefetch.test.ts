// run --prefetch: its decisions on recorded orders, and its work on a slow disk.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { guardCache } from "../../mod.ts";
import { ROOT } from "../../scripts/setup.js";
import { FIRST_PAYOFF, nextPayoff, reachAhead } from "../../src/guard/prefetch/payoff.ts";
import { NearbyFiles } from "../../src/guard/prefetch/nearby_files.ts";
import { nextOrder, OrderLearner } from "../../src/guard/prefetch/order_learner.ts";
import { ORDERS, Sequence } from "../../src/guard/prefetch/reading_order.ts";
import { TOP, TreeLayout } from "../../src/guard/prefetch/tree_layout.ts";
import { Guard } from "../../src/guard/guard.ts";
import { assertAtMost, assertBelow, assertBetween } from "../support/bounds.ts";
import { PAGECACHE, pagecache } from "../support/command.ts";
import {
  cachedPagesUnder,
  coldFile,
  coldFiles,
  contents,
  fincore,
  KiB,
  makeTreeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import { makeMountCold, slowDisk } from "../support/mounts.ts";
import { exec, output, outputAsync, started, traced, until } from "../support/processes.ts";
import { seeded } from "../support/random.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const SLOW_DISK = ["root", "cc", "pkg-config", "vmtouch"];
const QUIET_SLOW_DISK = ["a quiet machine", ...SLOW_DISK];

/** Makes files in nested directories, in an order that has nothing to do with their names. */
function makeTree(parent, count, size) {
  const tree = tempDirectory(parent);
  const { below } = seeded(1);
  for (let i = 0; i < count; i++) {
    const directories = Array.from({ length: below(3) }, () => `${below(4)}d`);
    tree.write([...directories, `${below(1000)}-${i}`].join("/"), contents(0, size));
  }
  return tree;
}

function coldTree(parent, count, size) {
  const tree = makeTree(parent, count, size);
  makeTreeCold(tree.path);
  return tree;
}

function filesOf(sequence, first = TOP) {
  const files = [];
  sequence.visitFrom(first, (file) => files.push(file) > 0);
  return files;
}

/** Returns the layout of some directories side by side, or each inside the last, with files of one size. */
function madeUpLayout(directories, filesInEach, size, isNested = false) {
  const layout = new TreeLayout();
  let inodeLow = 0;
  const entry = (kind) => ({ name: `${++inodeLow}`, kind, device: 1, inodeHigh: 0, inodeLow });
  let parent = { path: "top", entry: entry("directory") };
  layout.addDirectory(parent);
  for (let i = 0; i < directories; i++) {
    const directory = { entry: entry("directory"), parent };
    layout.addDirectory(directory);
    if (isNested) parent = directory;
    for (let j = 0; j < filesInEach; j++) {
      layout.addFile({ entry: entry("file"), parent: directory, file: { size } });
    }
  }
  return layout;
}

test(
  "the orders of tar, find, rsync and cp are learnt from one file in five",
  ["strace", "rsync"],
  async () => {
    using tree = makeTree(undefined, 150, 1);
    using target = tempDirectory();
    const guard = new Guard([tree.path], { prefetch: true });
    await guard.begin();
    const { layout } = guard;
    const files = filesOf(new Sequence(layout, ORDERS[0]));
    const nodes = new Map(files.map((file) => [layout.describe(file).info.path, file]));
    assertEquals(nodes.size, 150);
    const programs = [
      ["tar", "cf", target.at("tar"), "-C", tree.path, "."],
      ["tar", "--sort=name", "-cf", target.at("tar"), "-C", tree.path, "."],
      ["find", tree.path, "-type", "f", "-exec", "cksum", "{}", "+"],
      ["rsync", "-a", tree.path, target.at("rsync")],
      ["cp", "-r", tree.path, target.at("cp")],
    ];
    for (const program of programs) {
      const opens = traced("openat,openat2", (prefix) => output([...prefix, "-y", ...program]));
      const recorded = opens.flatMap((line) => nodes.get(/= \d+<(.*)>$/.exec(line)?.[1]) ?? []);
      const learner = new OrderLearner(layout);
      for (let seen = 5; seen < 60; seen += 5) learner.step(recorded[seen - 5], [recorded[seen]]);
      assertEquals(
        [filesOf(learner.sequence), learner.isLost],
        [recorded, false],
        program.join(" "),
      );
    }
  },
);

test("an order is kept while another only agrees with it, and left once it is clearly wrong", () => {
  assertEquals(nextOrder([6.6, 1.91, 1.91, 1.9, 1.91], 1), 1);
  assertEquals(nextOrder([6.6, 3.9, 3.9, 1.9, 3.9], 1), 3);
});

test("each order goes on from any file as it does from the start, in a tree of any shape", () => {
  for (const layout of [madeUpLayout(3000, 2, 1), madeUpLayout(20_000, 1, 1, true)]) {
    for (const order of ORDERS) {
      const sequence = new Sequence(layout, order);
      const all = filesOf(sequence);
      assertEquals(new Set(all).size, all.length);
      assert([6000, 20_000].includes(all.length), `${all.length} files`);
      for (const at of [1, 2501]) {
        assertEquals(filesOf(sequence, all[at]).join(), all.slice(at).join());
      }
    }
  }
});

/** Plays a program that goes through the directories at random, and reads one file in `step` of each. */
function playWithoutOrder(step) {
  const size = 16 * KiB;
  const layout = madeUpLayout(300, 40, size);
  const { below } = seeded(1);
  const directories = layout.childrenOf(layout.childrenOf(TOP)[0]);
  const nearby = new NearbyFiles(layout);
  const held = new Set();
  const counts = { loaded: 0, hits: 0, reads: 0, mostHeld: 0 };
  while (directories.length > 0) {
    const files = layout.childrenOf(directories.splice(below(directories.length), 1)[0]);
    for (const file of files.filter((_, i) => i % step === 0)) {
      counts.reads++;
      counts.hits += Number(held.has(file));
      nearby.count({ open: [file], readBytes: size, fetchedBytes: held.has(file) ? 0 : size });
      for (const chosen of nearby.choose([file])) {
        counts.loaded += size * Number(Boolean(held.add(chosen)));
      }
      for (const released of nearby.release()) held.delete(released);
      counts.mostHeld = Math.max(counts.mostHeld, held.size * size);
    }
  }
  return counts;
}

test("around a program without an order, files are loaded as far as it reads them", () => {
  const [full, most, incremental] = [1, 2, 20].map(playWithoutOrder);
  assertBetween(full.hits / full.reads, 0.95, 1);
  assertAtMost(full.mostHeld, 16 * MiB);
  assertAtMost(most.loaded - most.hits * 16 * KiB, 64 * MiB);
  assertAtMost(incremental.loaded, 1.5 * MiB);
});

/** Returns the share of the steps after which loading is on. `stepOf` is told whether it is. */
function shareLoading(stepOf) {
  let [payoff, loaded, stepsOn] = [FIRST_PAYOFF, 0, 0];
  for (let steps = 0; steps < 2000; steps++) {
    const { large: ahead, small } = reachAhead(payoff, loaded);
    assertAtMost(Math.max(ahead, small), 16 * MiB);
    const step = {
      passedBytes: 256 * KiB,
      passedFiles: 0,
      readBytes: 256 * KiB,
      hasFetched: true,
      ...stepOf(ahead > 0, steps),
    };
    const passedLoadedBytes = ahead > 0 ? Math.min(Math.abs(step.passedBytes), ahead) : 0;
    loaded += passedLoadedBytes;
    stepsOn += Number(ahead > 0);
    payoff = nextPayoff(payoff, { ...step, passedLoadedBytes });
  }
  assert(
    payoff.unreadBytes <= Math.max(64 * MiB, loaded / 10),
    `${payoff.unreadBytes} bytes in vain`,
  );
  return stepsOn / 2000;
}

test("loading is on where it pays, and off where the program does not wait or does not read", () => {
  const slow = (isOn) => ({ elapsedMs: isOn ? 0.5 : 8 });
  assertBelow(0.95, shareLoading(slow));
  assertEquals(shareLoading(() => ({ elapsedMs: 0.1 })), 0);
  assertEquals(shareLoading(() => ({ elapsedMs: 8, hasFetched: false })), 0);
  assert(shareLoading(() => ({ elapsedMs: 8 })) < 0.05, "it gains nothing");
  assertEquals(
    shareLoading((isOn) => ({ ...slow(isOn), passedBytes: 6 * MiB })),
    0,
    "an incremental backup",
  );
  assertEquals(
    shareLoading((isOn, i) => ({ ...slow(isOn), passedBytes: i % 2 ? -MiB : 9 * MiB })),
    0,
    "at random",
  );
  assert(
    shareLoading((isOn, i) => ({ ...slow(isOn), passedBytes: i < 200 ? 256 * KiB : 6 * MiB })) <
      0.15,
  );
});

/**
 * Returns the share of a recorded run's files that were passed while small files were being loaded. The runs
 * are of two large files and 1,600 of npm's, on the slow disk. A line has the fields of one step.
 */
function shareCovered(name) {
  const lines = fs.readFileSync(`${ROOT}/tests/fixtures/traces/${name}.txt`, "utf8").trim().split(
    "\n",
  );
  let [payoff, covered, all] = [FIRST_PAYOFF, 0, 0];
  for (const line of lines) {
    const [passedBytes, passedFiles, passedLoadedBytes, readBytes, elapsedMs, hasFetched] = line
      .split(" ").map(Number);
    all += Math.max(0, passedFiles);
    if (reachAhead(payoff, 0).small > 0) covered += Math.max(0, passedFiles);
    payoff = nextPayoff(payoff, {
      passedBytes,
      passedFiles,
      passedLoadedBytes,
      readBytes,
      elapsedMs,
      hasFetched,
    });
  }
  return covered / all;
}

test("in recorded runs, small files are loaded after large ones, unless they are read in no order", () => {
  assertBelow(0.9, shareCovered("tar"));
  assertBelow(0.7, shareCovered("restic"));
  assertEquals(shareCovered("ripgrep"), 0);
});

test("loading stops once too much has been loaded in vain", () => {
  const paying = { ...FIRST_PAYOFF, steps: 9, warmSteps: 0 };
  const reachWith = (unreadMiB) =>
    reachAhead({ ...paying, unreadBytes: unreadMiB * MiB }, 100 * MiB).small / MiB;
  assertEquals([0, 40, 48].map(reachWith), [16, 8, 0]);
});

const loadedMiB = (stderr) => Number(/loaded (\d+)(?: B)? ahead/.exec(stderr)[1]) / MiB;

test(
  "tar gets many requests in flight, the same bytes, and a cache as it was",
  QUIET_SLOW_DISK,
  () => {
    using disk = slowDisk();
    const tree = coldTree(disk.path, 500, 48 * KiB);
    const hot = tree.write("hot", contents(0, 64 * KiB));
    const skipped = coldFile(MiB, tree.path);
    sh("mkfifo", tree.at("fifo"));
    fs.symlinkSync("hot", tree.at("link"));
    const line = "tar cf - --exclude=data.bin . | cksum; exit 3";
    const before = disk.bytesRead();
    disk.peakReads();
    const args = [
      "run",
      "--prefetch",
      "--bytes",
      "--exclude=data.bin",
      ".",
      "--",
      "sh",
      "-c",
      line,
    ];
    const { status, stdout, stderr } = pagecache(args, { cwd: tree.path });
    const [peak, read] = [disk.peakReads(), disk.bytesRead() - before];
    assertPages([cachedPagesUnder(tree.path), fincore(hot), fincore(skipped.path)], [
      64 * KiB / PAGE,
      64 * KiB / PAGE,
      0,
    ]);
    assertEquals([status, stdout], [3, exec(["sh", "-c", line], { cwd: tree.path }).stdout]);
    assert(
      peak >= 8 && loadedMiB(stderr) > 10 && read < 26 * MiB,
      `${peak} in flight, ${read} bytes, ${stderr}`,
    );
    assert(!/at least 0|--follow/.test(stderr), stderr);
  },
);

test("what was loaded goes when the program is killed half-way", QUIET_SLOW_DISK, async () => {
  using disk = slowDisk();
  const { path } = coldFile(128 * MiB, disk.path);
  const line = `echo $$; exec cat ${path} > /dev/null`;
  const before = disk.bytesRead();
  await using run = await started([
    ...PAGECACHE,
    "run",
    "--prefetch",
    "-b",
    path,
    "--",
    "sh",
    "-c",
    line,
  ]);
  await until(() => disk.bytesRead() > before + 48 * MiB);
  sh("kill", "-KILL", run.printed.stdout.trim());
  assertEquals([await run.exited, fincore(path)], [[null, "SIGKILL"], 0]);
  assert(loadedMiB(run.printed.stderr) > 0, run.printed.stderr);
});

test("tar of a large file and then of small ones is loaded ahead of", QUIET_SLOW_DISK, () => {
  using disk = slowDisk();
  const tree = tempDirectory(disk.path);
  tree.write("a", contents(0, 16 * MiB));
  for (let i = 0; i < 1500; i++) tree.write(`b/${i}`, contents(0, 4 * KiB));
  makeMountCold(disk);
  // Each of the small files that tar had to fetch by itself would be one wait.
  const line = "time --format=%w tar cf - --sort=name . > $0";
  using target = tempDirectory();
  const args = ["run", "-q", "--prefetch", ".", "--", "sh", "-c", line, target.at("tar")];
  const { stderr } = pagecache(args, { cwd: tree.path });
  assert(Number(stderr) > 0 && Number(stderr) < 750, stderr);
});

test(
  "cp of a large file is loaded ahead of, although it shows no position",
  QUIET_SLOW_DISK,
  () => {
    using disk = slowDisk();
    const { path } = coldFile(96 * MiB, disk.path);
    using target = tempDirectory();
    const { stderr } = pagecache([
      "run",
      "--prefetch",
      "-b",
      path,
      "--",
      "cp",
      path,
      target.at("copy"),
    ]);
    assertEquals([loadedMiB(stderr) > 24, fincore(path)], [true, 0], stderr);
  },
);

test(
  "what was loaded goes as the program passes it, and not only at the end",
  QUIET_SLOW_DISK,
  async () => {
    using disk = slowDisk();
    const { path, directory } = coldFile(256 * MiB, disk.path);
    const run = [
      ...PAGECACHE,
      "run",
      "--prefetch",
      path,
      "--",
      "sh",
      "-c",
      `cat ${path} > /dev/null`,
    ];
    const peak = await peakFootprint(directory.path, () => outputAsync(run));
    assert(peak > 0 && peak <= 96, `${peak} MiB`);
  },
);

test(
  "a program that reads in no order is loaded around, unless it skips most files",
  QUIET_SLOW_DISK,
  () => {
    using disk = slowDisk();
    const tree = tempDirectory(disk.path);
    const { below } = seeded(1);
    const directories = Array.from({ length: 40 }, (_, i) => i);
    const paths = Array.from(
      { length: 40 },
      () => directories.splice(below(directories.length), 1)[0],
    )
      .flatMap((directory) => Array.from({ length: 30 }, (_, i) => `${directory}/${i * 7 % 30}`));
    for (const path of paths) tree.write(path, contents(0, 16 * KiB));
    function run(step) {
      makeTreeCold(tree.path);
      const read = paths.filter((_, i) => i % step === 0);
      const cksum = ["time", "--format=%w waits", "cksum", ...read];
      const { stderr } = pagecache(["run", "--prefetch", "-b", ".", "--", ...cksum], {
        cwd: tree.path,
      });
      assertPages(cachedPagesUnder(tree.path), 0);
      return { waits: parseInt(stderr), loaded: loadedMiB(stderr) };
    }
    assertAtMost(run(1).waits, paths.length / 2);
    assertAtMost(run(15).loaded, 1.5);
  },
);

test("nothing is loaded for a program that reads one file in fifty", SLOW_DISK, () => {
  using disk = slowDisk();
  const tree = coldTree(disk.path, 1000, 16 * KiB);
  const line = "find . -type f | awk 'NR % 50 == 0' | xargs cat > /dev/null";
  const { stderr } = pagecache(["run", "--prefetch", "-b", ".", "--", "sh", "-c", line], {
    cwd: tree.path,
  });
  assertEquals([loadedMiB(stderr), cachedPagesUnder(tree.path)], [0, 0]);
});

test(
  "guardCache loads ahead of this process, and changes no access time",
  QUIET_SLOW_DISK,
  async () => {
    using disk = slowDisk();
    sh("mount", "-o", "remount,strictatime", disk.path);
    const files = coldFiles(300, 64 * KiB, disk.path);
    const sorted = files.paths.toSorted();
    const accessed = () => sorted.slice(200).map((path) => fs.statSync(path).atimeMs);
    const before = accessed();
    const guard = await guardCache(files.path, { prefetch: true });
    for (const path of sorted.slice(0, 200)) await fs.createReadStream(path).toArray();
    const { prefetchedPages, unreadPages } = await guard.release();
    assertEquals([accessed(), files.cached()], [before, 0]);
    assert(
      prefetchedPages > unreadPages && unreadPages <= 100 * 64 * KiB / PAGE &&
        prefetchedPages - unreadPages <= 250 * 64 * KiB / PAGE,
      `${prefetchedPages}, ${unreadPages}`,
    );
  },
);
