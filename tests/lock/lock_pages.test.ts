import fs from "node:fs";
import { totalmem } from "node:os";
import process from "node:process";
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { lockPages } from "../../mod.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { PAGECACHE, pagecache } from "../support/command.ts";
import {
  coldFile,
  coldFiles,
  contents,
  fincore,
  GiB,
  handlesOf,
  MiB,
  opened,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { evaluate, pause, start, UNPRIVILEGED, until } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

const lockedBy = (pid) =>
  fs.readFileSync(`/proc/${pid}/status`, "utf8").match(/VmLck:\s*(\d+)/)[1] * 1024;

/** The pages that stay when dd tries to drop them all. */
function held(path) {
  sh("dd", `of=${path}`, "oflag=nocache", "conv=notrunc,fdatasync", "count=0");
  return fincore(path);
}

test("lockPages() holds a range until it is released", async () => {
  using file = coldFile(12 * MiB);
  {
    using handle = opened(file.path);
    await using lock = await lockPages(handle.fd, { offset: MiB + 1, length: 2 * MiB });
    assertEquals([lock.pages, held(file.path), lockedBy("self")], [513, 513, 513 * PAGE]);
    await Promise.all([lock.release(), lock.release()]);
    assertEquals([held(file.path), lockedBy("self")], [0, 0]);
  }
  const empty = await lockPages(file.path, { offset: GiB });
  await empty.release();
  await assertRejects(() => lockPages(file.directory.path), Error, "EISDIR");
  assertEquals([empty.pages, handlesOf(file.directory.path)], [0, 0]);
});

test("an abort leaves nothing locked", ["root"], async () => {
  using file = coldFile(0);
  fs.truncateSync(file.path, 2 * GiB);
  const stopper = new AbortController();
  const locking = assertRejects(
    () => lockPages(file.path, { signal: stopper.signal }),
    Error,
    "stop",
  );
  await until(() => lockedBy("self") > 0);
  stopper.abort(new Error("stop"));
  await locking;
  assertEquals([lockedBy("self"), handlesOf(file.path)], [0, 0]);
});

test("past RLIMIT_MEMLOCK it holds nothing, and names the way out", () => {
  using files = coldFiles(3, MiB);
  for (const limit of [0, 2 * MiB]) {
    const prefix = [...UNPRIVILEGED, "prlimit", `--memlock=${limit}`];
    const { status, stdout, stderr } = pagecache(["lock", files.path], { prefix });
    assertEquals([status, stdout], [1, ""]);
    assertMatch(stderr, /^pagecache: Cannot lock .*ulimit -l.*LimitMEMLOCK.*\n$/);
  }
  using file = coldFile(12 * MiB);
  const body = `const { code } = await failure(() => lib.lockPages("${file.path}"));
    return [code, fs.readFileSync("/proc/self/maps", "utf8").includes("${file.path}")];`;
  assertEquals(evaluate(body, { prefix: [...UNPRIVILEGED, "prlimit", `--memlock=${8 * MiB}`] }), [
    "ENOMEM",
    false,
  ]);
});

test("what would not fit in memory is refused up front", ["root", "a memory cgroup"], () => {
  using file = coldFile(0);
  using limit = memoryLimit(256 * MiB);
  for (const [size, prefix] of [[300 * MiB, limit.prefix], [2 * totalmem(), []]]) {
    fs.truncateSync(file.path, size);
    const { status, stderr } = pagecache(["lock", file.path], { prefix });
    assertEquals([status, fincore(file.path)], [1, 0]);
    assertMatch(stderr, /memory.*ENOMEM/);
  }

  fs.truncateSync(file.path, 4096 * GiB);
  const { stderr } = pagecache(["lock", file.path], { prefix: limit.prefix });
  const left = Number(/the ([\d.]+) MiB left/.exec(stderr)[1]);
  assertEquals([left > 64, left < 256], [true, true], stderr);
});

on("bun").slow(
  "more files than there may be mappings are refused up front",
  ["a small map count"],
  () => {
    using directory = tempDirectory();
    const most = Number(fs.readFileSync("/proc/sys/vm/max_map_count", "utf8"));
    sh("sh", "-c", `cd ${directory.path} && seq ${most} | xargs truncate -s 1`);
    const { status, stderr } = pagecache(["lock", directory.path]);
    assertEquals([status, /vm\.max_map_count/.test(stderr)], [1, true]);
  },
);

test("the command follows a file that is replaced, grows, shrinks or is rewritten", async () => {
  using file = coldFile(2 * MiB);
  const { directory, path } = file;
  for (const signal of ["SIGINT", "SIGTERM"]) {
    fs.writeFileSync(path, contents(0, 2 * MiB));
    await using lock = start([...PAGECACHE, "lock", directory.path, "--include", "*.bin"]);
    const printed = lock.listen();
    await until(() => printed.stdout);
    assertEquals([printed.stdout, held(path)], ["Locked 2.0 MiB in 1 file\n", 2 * MiB / PAGE]);
    const changes = [
      [3 * MiB, () => fs.appendFileSync(path, contents(0, MiB))],
      [MiB, () => fs.truncateSync(path, MiB)],
      [MiB, () => fs.writeFileSync(path, contents(0, MiB))],
      [0, () => fs.truncateSync(path, 0)],
      [4 * MiB, () => fs.renameSync(directory.write("new", contents(0, 4 * MiB)), path)],
    ];
    for (const [size, change] of signal === "SIGINT" ? changes : []) {
      change();
      await pause(2000);
      assertEquals([lockedBy(lock.child.pid), held(path)], [size, size / PAGE]);
    }
    assertEquals(handlesOf(`${path} (deleted)`, lock.child.pid), 0);
    process.kill(lock.child.pid, signal);
    assertEquals([await lock.exited, printed.stderr, held(path)], [[0, null], "", 0]);
  }
});

test("a file that outgrows the memory costs the others nothing", async () => {
  using directory = tempDirectory();
  const [big, small] = ["big", "small"].map((name) => directory.write(name, contents(0, MiB)));
  await using lock = start([...PAGECACHE, "lock", directory.path]);
  const printed = lock.listen();
  await until(() => printed.stdout);
  // Stopped, so that it sees both changes in one look.
  process.kill(lock.child.pid, "SIGSTOP");
  fs.truncateSync(big, 4096 * GiB);
  fs.appendFileSync(small, contents(0, 2 * MiB));
  process.kill(lock.child.pid, "SIGCONT");
  await until(() => printed.stderr && printed.stdout.endsWith("Locked 4.0 MiB in 2 files\n"));
  assertEquals([lockedBy(lock.child.pid), held(small)], [4 * MiB, 3 * MiB / PAGE]);
  assertMatch(printed.stderr, /^pagecache: Cannot lock ".*big": .*memory.*ENOMEM\)\n$/);
});

test.slow("a file that could not be locked is tried again, and reported only once", async () => {
  using file = coldFile(MiB);
  await using lock = start([...UNPRIVILEGED, ...PAGECACHE, "lock", file.directory.path]);
  const printed = lock.listen();
  await until(() => printed.stdout);
  const late = file.directory.at("late");
  // Write-only, as Deno takes a mode of 0 for none given.
  fs.writeFileSync(late, contents(0, MiB), { mode: 0o200 });
  await until(() => printed.stderr);
  await pause(4000);
  fs.chmodSync(late, 0o600);
  await until(() => printed.stdout.endsWith("Locked 2.0 MiB in 2 files\n"));
  assertEquals([lockedBy(lock.child.pid), held(late)], [2 * MiB, MiB / PAGE]);
  assertMatch(printed.stderr, /^pagecache: Cannot lock ".*late": .*EACCES\)\n$/);
});
