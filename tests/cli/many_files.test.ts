// cat and copy ask for small files before their turn. Nothing but the time may show that.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { assertAtMost } from "../support/bounds.ts";
import { PAGECACHE, pagecache, printed, quoted } from "../support/command.ts";
import {
  cachedPagesUnder,
  coldFiles,
  fincore,
  KiB,
  makeTreeCold,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { slowDisk } from "../support/mounts.ts";
import { exec, pause, start, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { RUNTIME, test } from "../support/test.ts";

const MOUNTS = ["root", "cc", "pkg-config"];
const SIZE = 16 * KiB;

test("cat and copy keep many small files in flight", MOUNTS, () => {
  using disk = slowDisk({ delayMs: 20 });
  using target = tempDirectory();
  const files = coldFiles(200, SIZE, disk.path);
  // Neighbours on the disk would be merged into one request.
  const paths = files.paths.filter((_, index) => index % 2 === 0);
  for (const args of [["cat", ...paths], ["copy", ...paths, target.path]]) {
    disk.peakReads();
    printed(args, { maxBuffer: Infinity });
    const peak = disk.peakReads();
    assert(peak >= 16, `${args[0]} had ${peak} requests in flight`);
    assertEquals(files.cached(), 0);
  }
});

test(
  "output and errors come in order, and hot pages stay, even with few descriptors",
  ["vmtouch"],
  () => {
    using directory = tempDirectory();
    const names = Array.from({ length: 150 }, (_, i) => `${i % 140}`);
    const exists = (name) => name % 37 !== 5;
    for (const name of names.filter(exists)) directory.write(name, `${name}\n`);
    makeTreeCold(directory.path);
    sh("cat", directory.at("70"));
    // Deno and Node need more than 16 to start.
    for (const limit of [RUNTIME === "bun" ? 16 : 40, 64, 1024]) {
      const line = `ulimit -n ${limit}; ${quoted([...PAGECACHE, "cat", ...names])} 2>&1`;
      const { status, stdout } = exec(["sh", "-c", line], { cwd: directory.path });
      const lines = stdout.trimEnd().split("\n").map((line) =>
        line.replace(/^pagecache: \D*(\d+).*/, "no $1")
      );
      assertEquals([status, lines], [1, names.map((name) => exists(name) ? name : `no ${name}`)]);
      assertPages([cachedPagesUnder(directory.path), fincore(directory.at("70"))], [1, 1]);
    }
  },
);

test("of two sources with one name, a copy takes the same as it does for two files alone", () => {
  using files = coldFiles(100, SIZE);
  using directory = tempDirectory();
  const other = directory.write("other/7", "other");
  for (const flags of [[], ["-n"]]) {
    const outcomes = [[files.paths[7], other], [...files.paths, other]].map((sources) => {
      using target = tempDirectory();
      const { status } = pagecache(["copy", ...flags, ...sources, target.path]);
      return [status, fs.readFileSync(target.at("7"))];
    });
    assertEquals(outcomes[1], outcomes[0]);
    assertEquals(files.cached(), 0);
  }
});

test("-n loads nothing of a file that it skips", MOUNTS, () => {
  using disk = slowDisk();
  using target = tempDirectory();
  const files = coldFiles(50, SIZE, disk.path);
  for (let i = 0; i < 50; i++) target.write(`${i}`, "old");
  const before = disk.bytesRead();
  printed(["copy", "-n", ...files.paths, target.path]);
  assertEquals([disk.bytesRead() - before, fs.readFileSync(target.at("9"), "utf8")], [0, "old"]);
});

test("nothing stays after a cut or a signal, although files were asked for early", async () => {
  using files = coldFiles(200, SIZE);
  const cat = [...PAGECACHE, "cat", ...files.paths];
  exec(["sh", "-c", `${quoted(cat)} | head -c 1`]);
  assertEquals(files.cached(), 0);
  const fifo = files.at("fifo");
  sh("mkfifo", fifo);
  for (const signal of ["SIGINT", "SIGTERM"]) {
    await using running = start([...PAGECACHE, "cat", fifo, ...files.paths]);
    await until(() => fincore(files.paths[20]) > 0);
    running.child.kill(signal);
    await running.exited;
    assertEquals(files.cached(), 0);
  }
});

test("a FIFO is not opened before its turn, and a file that changes until then is read as it is", async () => {
  using files = coldFiles(10, SIZE);
  const [first, second] = [files.at("first"), files.at("second")];
  sh("mkfifo", first, second);
  await using running = start([...PAGECACHE, "cat", first, second, files.paths[0], files.paths[1]]);
  const output = running.listen();
  await until(() => fincore(files.paths[1]) > 0);
  await pause(100);
  const attempt = exec(["env", "LC_ALL=C", "dd", `of=${second}`, "oflag=nonblock", "count=0"]);
  assert(attempt.stderr.includes("No such device"), attempt.stderr);
  fs.renameSync(files.write("new", "3"), files.paths[0]);
  fs.truncateSync(files.paths[1], 0);
  sh("sh", "-c", 'printf 1 > "$1"; printf 2 > "$2"', "sh", first, second);
  await running.exited;
  await until(() => output.stdout.length >= 3);
  assertEquals(output.stdout, "123");
});

test("under --rate, little is asked for early", async () => {
  using files = coldFiles(100, SIZE);
  await using running = start([...PAGECACHE, "cat", "--rate=64k", ...files.paths]);
  const output = running.listen();
  await until(() => output.stdout);
  assertAtMost(files.cached(), 2 * SIZE / PAGE);
});
