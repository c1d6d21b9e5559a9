// What run drops, and what it leaves.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { Guard } from "../../src/guard/guard.ts";
import { ProcessTree } from "../../src/process/process_tree.ts";
import { assertBelow } from "../support/bounds.ts";
import { PAGECACHE, pagecache, printed, report } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  coldFiles,
  contents,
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
  exec,
  giveAway,
  outputAsync,
  pause,
  RUN,
  start,
  started,
  traced,
  UNPRIVILEGED,
  until,
  urlOf,
} from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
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
    ["cc", "a quiet machine"],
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

on("bun").slow(
  "it drops the pages of files that are open only for a moment",
  ["a quiet machine"],
  async () => {
    using files = coldFiles(500, MiB);
    const script = `for f in ${files.path}/*; do cat $f > /dev/null; sleep 0.004; done`;
    await using run = start([...PAGECACHE, "run", files.path, "--", "sh", "-c", script]);
    let [peak, isOver] = [0, false];
    run.exited.then(() => isOver = true);
    await until(() => (peak = Math.max(peak, files.cached()), isOver));
    assert(peak > 0 && peak * PAGE <= 128 * MiB, `${peak} pages`);
    assertEquals(files.cached(), 0);
  },
);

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
    assertPages(files.paths.map(fincore), [8 * MiB / PAGE, 8 * MiB / PAGE, 0]);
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
  assertBelow(0, scans("cp", file.path, file.directory.at("copy")));
});

test("hot pages stay in a file that the first walk could not see, or that is moved in", async () => {
  using directory = tempDirectory();
  using outside = warmFile(MiB);
  const hidden = directory.write("sub/hot", contents(0, 4 * MiB));
  fs.chmodSync(directory.at("sub"), 0o200);
  const script = `chmod 755 sub; mv ${outside.path} moved`;
  await pause(20);
  const { status, stderr } = pagecache(["run", "--strict", ".", "--", "sh", "-c", script], {
    cwd: directory.path,
    prefix: UNPRIVILEGED,
  });
  assertPages([fincore(hidden), fincore(directory.at("moved"))], [4 * MiB / PAGE, MiB / PAGE]);
  assertEquals(status, 125);
  assertMatch(stderr, /left 2 files alone that could not be recorded/);
});

on("bun").slow(
  "what tar reads goes, although a service of 50 processes holds the files",
  async () => {
    using files = coldFiles(8, 30 * MiB);
    const opens = Array.from({ length: 100 }, (_, i) => `${10 + i}< ${files.paths[i % 8]}`).join(
      " ",
    );
    const script = `exec ${opens} 3<&0; for i in {1..50}; do cat <&3 & done; echo ready; wait`;
    await using service = await started(["bash", "-c", script]);
    try {
      const slowly = "while [ $(head -c 3M | wc -c) -gt 0 ]; do sleep 0.1; done";
      const tar = `tar cf - -C ${files.path} . | ${slowly}`;
      await outputAsync([...PAGECACHE, "run", "--strict", files.path, "--", "sh", "-c", tar]);
    } finally {
      service.child.stdin.end();
      await service.exited;
    }
    assertEquals(files.cached(), 0);
  },
);

test("pages that a service loads fail --strict, and go with --drop-shared", ["cc"], async () => {
  for (
    const [flags, status, pages] of [[[], 125, 4 * MiB / PAGE], [["--drop-shared"], 0, MiB / PAGE]]
  ) {
    using file = coldFile(4 * MiB);
    file.warm(0, MiB);
    await using service = await started([compiled("main_thread_exits"), file.path]);
    const shell = ["sh", "-c", "echo ready; exec sh"];
    await using run = await started([
      ...PAGECACHE,
      "run",
      "--strict",
      ...flags,
      file.path,
      "--",
      ...shell,
    ]);
    file.warm();
    run.child.stdin.end();
    const [code] = await run.exited;
    assertPages(fincore(file.path), pages);
    assertEquals([code, run.printed.stderr.includes("--drop-shared")], [status, status === 125]);
    const { files } = report(["status", "--pid", `${service.pid}`]);
    assert(files.some(({ path }) => path === file.path));
  }
});

test(
  "--strict fails for a file whose cache is hidden, and keeps any other status",
  ["root"],
  () => {
    using file = coldFile(MiB);
    const run = (...program) =>
      pagecache(["run", "--strict", "-q", file.path, "--", ...program], { prefix: UNPRIVILEGED });
    assertEquals(run("cksum", file.path).status, 0);
    giveAway(file.path);
    const { status, stderr } = run("cksum", file.path);
    assertEquals([status, run("sh", "-c", "exit 3").status], [125, 3]);
    assertMatch(stderr, /1 file unknown/);
  },
);

test("a defect in the guard's loop is reported, and the end still cleans up", () => {
  using file = coldFile(MiB);
  const main = file.directory.write(
    "main.mjs",
    `import { Guard } from "${urlOf("src/guard/guard.ts")}";
    Guard.prototype.lookAtOpenFiles = () => { throw new TypeError("a defect"); };
    await import("${urlOf("src/cli/main.ts")}");`,
  );
  const program = ["sh", "-c", `cksum ${file.path} ${file.path}; sleep 0.3`];
  const { status, stderr } = exec([...RUN, main, "run", "--strict", file.path, "--", ...program]);
  assertEquals([status, fincore(file.path)], [125, 0]);
  assertMatch(stderr, /The guard stopped early: TypeError: a defect/);
});

on("node")("without /proc, the error names /proc", ["root"], () => {
  using directory = tempDirectory();
  const prefix = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /proc && exec "$@"', "sh"];
  // Without /proc, the loader cannot find the libraries that lie beside a Node.
  prefix.push("env", `LD_LIBRARY_PATH=${PAGECACHE[0].replace(/bin\/node$/, "lib")}`);
  const { status, stderr } = pagecache(["run", directory.path, "--", "true"], { prefix });
  assertEquals([status, /\/proc is not mounted/.test(stderr)], [1, true], stderr);
});

test("a file that the program opens while it is being measured counts as open", async () => {
  using file = coldFile(4 * MiB);
  const guard = new Guard([file.path], {});
  await guard.begin();
  file.warm(0, 4 * MiB);
  const program = new ProcessTree(process.pid, false);
  let fd;
  const opensLate = {
    async openFiles() {
      const files = await program.openFiles();
      fd ??= fs.openSync(file.path);
      return files;
    },
  };
  for await (const _ of guard.round(opensLate));
  await guard.explain(program);
  fs.closeSync(fd);
  assertCached(file, [0, 4 * MiB]);
});
