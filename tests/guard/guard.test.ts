// What run drops, and what it leaves.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { PAGECACHE, pagecache, printed } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  coldFiles,
  fincore,
  GiB,
  MiB,
  PAGE,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import {
  compiled,
  outputAsync,
  pause,
  start,
  started,
  traced,
  until,
} from "../support/processes.ts";
import { on, test } from "../support/test.ts";

test("tar, rsync and cp leave the cache as it was, in new files too", ["rsync"], () => {
  using file = coldFile(48 * MiB);
  using directory = tempDirectory();
  const from = file.directory.path;
  const programs = {
    "all.tar": ["tar", "cf", "all.tar", from],
    "synced/data.bin": ["rsync", "-a", `${from}/`, "synced"],
    "copied/data.bin": ["cp", "-r", from, "copied"],
  };
  for (const [made, program] of Object.entries(programs)) {
    file.warm(8 * MiB + PAGE, 9 * MiB);
    const { status, stderr } = pagecache(["run", from, made.split("/")[0], "--", ...program], {
      cwd: directory.path,
    });
    assertEquals([status, fincore(directory.at(made))], [0, 0]);
    assertMatch(stderr, /pagecache: dropped .* MiB/);
    assertCached(file, [8 * MiB + PAGE, 9 * MiB]);
  }
});

for (const call of ["read", "pread"]) {
  test.slow(
    `it drops pages behind a static program's ${call}, and not in front`,
    ["cc"],
    async () => {
      using file = coldFile(GiB);
      const reader = [
        "sh",
        "-c",
        `${compiled("paced_reader", "cc", "-static")} ${call} ${file.path}; :`,
      ];
      let read;
      const peak = await peakFootprint(file.directory.path, async () => {
        read = Number(
          await outputAsync([...PAGECACHE, "run", file.directory.path, "--", ...reader]),
        );
      });
      assert(peak > 0 && peak <= 128, `${peak} MiB`);
      assert(read >= GiB && read < 1.03 * GiB, `${read} bytes came from the disk`);
      assertEquals(fincore(file.path), 0);
    },
  );
}

on("bun").slow("it drops the pages of files that are open only for a moment", async () => {
  using files = coldFiles(500, MiB);
  const script = `for f in ${files.path}/*; do cat $f > /dev/null; sleep 0.004; done`;
  await using run = start([...PAGECACHE, "run", files.path, "--", "sh", "-c", script]);
  let [peak, isOver] = [0, false];
  run.exited.then(() => isOver = true);
  await until(() => (peak = Math.max(peak, files.cached()), isOver));
  assert(peak > 0 && peak * PAGE <= 128 * MiB, `${peak} pages`);
  assertEquals(files.cached(), 0);
});

/** A service that holds a file open, and runs each line that it is sent. */
const service = (path) => started(["sh", "-c", `exec 3< ${path}; echo ready; exec sh`]);

/** Runs a shell under `run`, which runs each line that it is sent. */
const guardedShell = (path) =>
  started([...PAGECACHE, "run", path, "--", "sh", "-c", "echo ready; exec sh"]);

async function tell(shell, line) {
  const before = shell.printed.stdout.length;
  shell.child.stdin.write(`${line}; echo done\n`);
  await until(() => shell.printed.stdout.length > before);
}

test(
  "the pages of a file that a service has open or mapped stay, and others go",
  ["cc"],
  async () => {
    using files = coldFiles(3, 8 * MiB);
    const [open, mapped, own] = files.paths;
    await using run = await guardedShell(files.path);
    await using reader = await service(open);
    await using _mapper = await started([compiled("hold_mapping"), mapped]);
    await tell(reader, "cat <&3 > /dev/null");
    await tell(run, `cat ${own} > /dev/null`);
    await until(() => fincore(own) === 0);
    await pause(1200);
    run.child.stdin.end();
    assertEquals(await run.exited, [0, null]);
    assertEquals(files.paths.map(fincore), [8 * MiB / PAGE, 8 * MiB / PAGE, 0]);
    assertMatch(run.printed.stderr, /left pages in 2 files/);
  },
);

test("what the program reads of a service's file goes, and the service's pages stay", async () => {
  using file = coldFile(64 * MiB);
  await using _service = await service(file.path);
  await using run = await guardedShell(file.path);
  file.warm(8 * MiB, 12 * MiB);
  await pause(2500);
  await tell(run, `{ cat; sleep 0.5; } < ${file.path} > /dev/null`);
  await until(() => fincore(file.path) <= 4 * MiB / PAGE, 5000);
  await pause(500);
  file.warm(8 * MiB, 12 * MiB);
  file.warm(32 * MiB, 36 * MiB);
  await pause(1200);
  run.child.stdin.end();
  await run.exited;
  assertCached(file, [8 * MiB, 12 * MiB], [32 * MiB, 36 * MiB]);
});

test("a service's pages stay although it ends before the program does", async () => {
  using file = coldFile(8 * MiB);
  await using run = await guardedShell(file.path);
  {
    await using _service = await service(file.path);
    file.warm(0, MiB);
    await pause(2000);
    file.warm(4 * MiB, 5 * MiB);
  }
  run.child.stdin.end();
  await run.exited;
  assertCached(file, [0, MiB], [4 * MiB, 5 * MiB]);
});

test("other processes are not scanned while there is nothing to drop", ["strace"], () => {
  using file = warmFile(MiB);
  const scans = (...program) =>
    traced(
      "openat",
      (prefix) => printed(["run", file.directory.path, "--", ...program], { prefix }),
    )
      .filter((line) => line.includes('"/proc/1/maps"')).length;
  assertEquals(scans("sleep", "1.3"), 0);
  assert(scans("cp", file.path, file.directory.at("copy")) > 0);
});
