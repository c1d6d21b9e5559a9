// The command lock, as its files change.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertAtMost, assertBelow } from "../support/bounds.ts";
import { churning } from "../support/churn.ts";
import { PAGECACHE, pagecache, report } from "../support/command.ts";
import {
  coldFile,
  contents,
  GiB,
  handlesOf,
  held,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { fuse, loopDevice, overlay } from "../support/mounts.ts";
import {
  compiled,
  lockedBy,
  pause,
  start,
  started,
  UNPRIVILEGED,
  until,
} from "../support/processes.ts";
import { test } from "../support/test.ts";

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

const locking = (args, { prefix = [], ...options } = {}) =>
  started([...prefix, ...PAGECACHE, "lock", ...args], options);

/** Makes a change, and waits for a state. Returns the least that was locked meanwhile. */
async function leastLockedUntil(lock, change, isDone) {
  let least = Infinity;
  change();
  const deadline = Date.now() + 30_000;
  while (!isDone()) {
    assert(Date.now() < deadline, `Gave up: ${lock.printed.stdout}${lock.printed.stderr}`);
    for (let i = 0; i < 50; i++) least = Math.min(least, lockedBy(lock.pid));
    await pause(0);
  }
  return Math.min(least, lockedBy(lock.pid));
}

test("what is held stays held while a file grows, and when it outgrows the limit", async () => {
  using file = coldFile(6 * MiB);
  const prefix = [...UNPRIVILEGED, "prlimit", `--memlock=${8 * MiB}`];
  await using lock = await locking([file.path], { prefix });
  const append = (size) => () => fs.appendFileSync(file.path, contents(0, size));
  const says = (text) => () => lock.printed.stdout.endsWith(text);
  assertEquals(await leastLockedUntil(lock, append(MiB), says("7.0 MiB in 1 file\n")), 6 * MiB);
  assertEquals(await leastLockedUntil(lock, append(2 * MiB), () => lock.printed.stderr), 7 * MiB);
  assertMatch(lock.printed.stderr, /^pagecache: Cannot lock .*ulimit -l.*\n$/);
  assertAtMost(7 * MiB / PAGE, held(file.path));
  assertBelow(held(file.path), 9 * MiB / PAGE);

  // Written afresh and still too large, it has new pages, of which as many are held.
  fs.writeFileSync(file.path, contents(0, 9 * MiB));
  await until(() => held(file.path) >= 7 * MiB / PAGE || lockedBy(lock.pid) < 7 * MiB);
  fs.truncateSync(file.path, 8 * MiB);
  await until(says("8.0 MiB in 1 file\n"));
  assertEquals([lockedBy(lock.pid), held(file.path)], [8 * MiB, 8 * MiB / PAGE]);
});

test("a file stays held while it is renamed, or its directory cannot be read", async () => {
  using directory = tempDirectory();
  directory.write("sub/a", contents(0, MiB));
  await using lock = await locking([directory.path], { prefix: UNPRIVILEGED });
  const rename = () => fs.renameSync(directory.at("sub/a"), directory.at("sub/b"));
  const end = Date.now() + 1200;
  assertEquals(await leastLockedUntil(lock, rename, () => Date.now() > end), MiB);
  fs.chmodSync(directory.at("sub"), 0o200);
  await until(() => lock.printed.stderr);
  await pause(1200);
  fs.chmodSync(directory.at("sub"), 0o700);
  assertEquals([lock.printed.stdout, held(directory.at("sub/b"))], [
    "Locked 1.0 MiB in 1 file\n",
    MiB / PAGE,
  ]);
});

test("it starts and keeps going on a directory whose files come and go", async () => {
  using directory = tempDirectory();
  const steady = directory.write("tree/steady", contents(0, MiB));
  await using _churn = await churning(directory.at("tree"));
  for (const stayMs of [0, 0, 0, 2000]) {
    await using lock = await locking([directory.at("tree")]);
    await pause(stayMs);
    assertEquals([held(steady), lock.printed.stderr, lock.child.exitCode], [MiB / PAGE, "", null]);
  }
});

test("on FUSE, a file that is replaced is let go", ["root", "bindfs"], async () => {
  using mount = fuse("-o", "kernel_cache");
  const [path, next] = [`${mount.path}/data.bin`, `${mount.path}/next`];
  fs.writeFileSync(path, contents(0, MiB));
  await using lock = await locking([mount.path]);
  for (const size of [2 * MiB, 3 * MiB, 4 * MiB]) {
    fs.writeFileSync(next, contents(0, size));
    fs.renameSync(next, path);
    await until(() => lockedBy(lock.pid) === size, 10_000);
  }
  await until(() => fs.readdirSync(mount.path).length === 1, 10_000);
});

test("it tells systemd when it is ready, and when the amount changes", ["cc"], async () => {
  using file = coldFile(MiB);
  for (const address of [file.directory.at("socket"), `@${file.directory.path}`]) {
    fs.truncateSync(file.path, MiB);
    await using manager = await started([compiled("receive_datagrams"), address]);
    const env = { ...process.env, NOTIFY_SOCKET: address };
    await using _lock = start([...PAGECACHE, "lock", "--quiet", file.path], { env });
    await until(() => manager.printed.stdout.includes("READY=1"));
    assertEquals(held(file.path), MiB / PAGE);
    fs.appendFileSync(file.path, contents(0, MiB));
    await until(() => manager.printed.stdout.includes("2.0 MiB"));
    assertEquals(manager.printed.stdout.split("\n"), [
      "ready",
      "READY=1",
      "STATUS=Locked 1.0 MiB in 1 file",
      "STATUS=Locked 2.0 MiB in 1 file",
      "",
    ]);
  }
});

test("a lower file of an overlay is held again once it has been copied up", ["root"], async () => {
  using mount = overlay([], (lower) => fs.writeFileSync(`${lower}/index`, contents(0, 2 * MiB)));
  const path = `${mount.path}/index`;
  await using lock = await locking([path]);
  fs.appendFileSync(path, contents(0, MiB));
  await until(() => lock.printed.stdout.endsWith("Locked 3.0 MiB in 1 file\n"));
  assertEquals([held(path), lockedBy(lock.pid)], [3 * MiB / PAGE, 3 * MiB]);
});

test("a file that is written again with the same size and time is held again", async () => {
  using file = coldFile(2 * MiB);
  const index = file.directory.at("index");
  sh("cp", "-p", file.path, index);
  await using _lock = await locking([index]);
  sh("cp", "-p", file.path, index);
  await pause(2000);
  assertEquals(held(index), 2 * MiB / PAGE);
});

test(
  "pages that go although nothing else shows a change are found by measuring",
  ["root"],
  async () => {
    using image = coldFile(4 * MiB);
    using device = loopDevice(image.path);
    await using _lock = await locking([device.path]);
    const cached = () => report(["status", device.path]).total.cached;
    // Zeroing a device empties its cache, mapped pages too, and changes no size or time.
    sh("blkdiscard", "--force", "--zeroout", device.path);
    await until(() => cached() === 4 * MiB / PAGE, 10_000);
    assertEquals(report(["evict", device.path]).total.after, 4 * MiB / PAGE);
  },
);

test("a file that cannot be mapped fails the start", ["root", "bindfs"], () => {
  using mount = fuse("-o", "direct_io");
  using plain = coldFile(MiB);
  fs.writeFileSync(`${mount.path}/f`, contents(0, MiB));
  const { status, stdout, stderr } = pagecache(["lock", `${mount.path}/f`, plain.path], {
    timeout: 30_000,
  });
  assertEquals([status, stdout], [1, ""]);
  assertMatch(stderr, /Cannot lock ".*\/f": its mount does not let it be mapped/);
});
