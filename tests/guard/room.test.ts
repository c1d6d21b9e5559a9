// run never costs the job: it takes little memory and few tasks, and gives things up where there is no room.
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { isTooTight } from "../../src/guard/room.ts";
import { assertAtMost } from "../support/bounds.ts";
import { memoryLimit, taskLimit } from "../support/cgroup.ts";
import { buildCommand, PAGECACHE } from "../support/command.ts";
import {
  cachedPagesUnder,
  coldFile,
  coldFiles,
  fincore,
  KiB,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { makeMountCold, slowDisk } from "../support/mounts.ts";
import { exec, started } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

const CGROUP = ["root", "a memory cgroup"];

test("something is given up only if little is left, and we hold more than that", () => {
  const isTight = (...amounts) => {
    const [taken, available, total] = amounts.map((amount) => amount * MiB);
    return isTooTight({ taken, available, total });
  };
  assertEquals([isTight(70, 48, 128), isTight(100, 18, 128)], [false, true]);
  assertEquals([isTight(20, 26, 256), isTight(10, 1, 256)], [false, false]);
  assertEquals([isTight(50, 500, 24_000), isTight(900, 500, 24_000)], [false, true]);
});

/** Returns a tree in memory, whose long names take much room in a layout. A file with any text is hot. */
function treeOfNames(count, text) {
  const tree = tempDirectory("/dev/shm");
  for (let i = 0; i < count; i++) {
    if (i % 1000 === 0) fs.mkdirSync(tree.at(`${i / 1000}`));
    fs.writeFileSync(tree.at(`${Math.floor(i / 1000)}`, `${i}`.padEnd(250, "x")), text);
  }
  return tree;
}

on("bun").slow(
  "as the limit falls, loading ahead goes and then the guard, and the job still runs",
  CGROUP,
  () => {
    using cold = treeOfNames(200_000, "");
    using hot = treeOfNames(50_000, "x");
    using file = coldFile(MiB);
    const command = buildCommand(file.directory);
    function run(names, limitMiB, ...options) {
      using group = memoryLimit(limitMiB * MiB);
      const { status, stdout, stderr } = exec([
        ...[...group.prefix, command, "run", "--prefetch", ...options, names.path, file.path],
        ...["--", "sh", "-c", 'wc -c < "$0"; cat "$0" > /dev/null', file.path],
      ]);
      assertEquals(Number(stdout), MiB, stderr);
      const givenUp = [...stderr.matchAll(/gave up (loading ahead|guarding)/g)].map(([, what]) =>
        what
      );
      return [status, givenUp, fincore(file.path) > 0];
    }
    assertEquals(run(cold, 256, "--strict"), [0, [], false]);
    assertEquals(run(cold, 84, "--strict"), [125, ["loading ahead"], false]);
    assertEquals(run(hot, 48), [0, ["loading ahead", "guarding"], true]);
  },
);

on("bun").slow("prefetch, restore and run of 8,000 files on a slow disk fit in 64 MiB", [
  ...CGROUP,
  "cc",
  "pkg-config",
], () => {
  using disk = slowDisk();
  using directory = tempDirectory();
  const { path } = coldFiles(8000, KiB, disk.path);
  const command = buildCommand(directory);
  const saved = directory.at("snapshot");
  function run(...words) {
    using group = memoryLimit(64 * MiB);
    const { status, stderr } = exec([...group.prefix, command, ...words]);
    assertEquals(status, 0, stderr);
  }
  run("prefetch", "-q", path);
  sh("vmtouch", "-qt", path);
  run("snapshot", path, "-o", saved);
  sh("vmtouch", "-qe", path);
  run("restore", "-q", saved);
  sh("vmtouch", "-qe", path);
  run("run", "--prefetch", "--strict", path, "--", "sh", "-c", 'tar cf - -C "$0" . | wc -c', path);
  assertEquals(cachedPagesUnder(path), 0);
});

on("bun")(
  "under a limit on tasks, run starts no worker",
  ["root", "cgroup v1", "cc", "pkg-config"],
  () => {
    using disk = slowDisk();
    using group = taskLimit();
    const tree = tempDirectory(disk.path);
    for (let i = 0; i < 300; i++) tree.write(`${i}/file`, "x");
    makeMountCold(disk);
    fs.writeFileSync(`${group.path}/pids.max`, "48");
    const script = "cat /proc/$PPID/task/*/comm; for i in $(seq 28); do sleep 0.3 & done; wait";
    const { status, stdout, stderr } = exec([
      ...group.prefix,
      ...PAGECACHE,
      "run",
      tree.path,
      "--",
      "sh",
      "-c",
      script,
    ]);
    assertEquals([status, /^Worker/m.test(stdout)], [0, false], stdout + stderr);
  },
);

test("hot pages that keep going are put back once while the program runs, and once at its end", () => {
  using file = coldFile(8 * MiB);
  file.warm(0, 8 * MiB);
  using other = coldFile(2 * MiB);
  // The traffic makes the guard look, both while the file is open and once it is closed.
  const traffic = `dd if=${other.path} of=/dev/null bs=1M iflag=direct status=none; sleep 0.15`;
  const drop = `dd if=${file.path} iflag=nocache count=0 status=none`;
  const script = `for i in 1 2 3 4; do { ${traffic}; ${drop}; } < ${file.path}; ${traffic}; done`;
  const { stderr } = exec([...PAGECACHE, "run", "--bytes", file.path, "--", "bash", "-c", script]);
  assertAtMost(Number(/put back (\d+)/.exec(stderr)[1]), 17 * MiB);
  assertPages(fincore(file.path), 8 * MiB / PAGE);
});

test("a run that puts back what an earlier run has dropped says so, and is not strict", async () => {
  using file = coldFile(4 * MiB);
  using elsewhere = coldFile(MiB);
  const waiting = (path, script) =>
    started([
      ...PAGECACHE,
      "run",
      "--strict",
      path,
      "--",
      "sh",
      "-c",
      `${script}; echo; read x; true`,
      file.path,
    ]);
  await using first = await waiting(file.directory.path, 'exec 3< "$0"; cat "$0" > /dev/null');
  await using second = await waiting(file.path, "true");
  elsewhere.warm(0, MiB);
  await using unrelated = await waiting(
    elsewhere.path,
    `dd if=${elsewhere.path} iflag=nocache count=0`,
  );
  const statuses = [];
  for (const run of [first, second, unrelated]) {
    run.child.stdin.end();
    statuses.push((await run.exited)[0]);
  }
  assertEquals(statuses, [0, 125, 0], second.printed.stderr);
  assertMatch(second.printed.stderr, /another run was guarding these paths/);
});
