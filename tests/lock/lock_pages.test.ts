import fs from "node:fs";
import { totalmem } from "node:os";
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { lockPages } from "../../mod.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { pagecache } from "../support/command.ts";
import {
  coldFile,
  coldFiles,
  fincore,
  GiB,
  handlesOf,
  held,
  MiB,
  opened,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { evaluate, lockedBy, UNPRIVILEGED, until } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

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
