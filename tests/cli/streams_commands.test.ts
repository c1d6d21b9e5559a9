// advise, cat and copy, and stopping the command.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertBelow } from "../support/bounds.ts";
import { onTerminal, PAGECACHE, pagecache, printed, quoted } from "../support/command.ts";
import {
  assertCached,
  assertContents,
  coldFile,
  fincore,
  GiB,
  isWritingIn,
  MiB,
  opened,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { exec, start, started, traced, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const shell = (line, options) => exec(["bash", "-c", `set -o pipefail; ${line}`], options);

test("advise makes the one call, on a path or an inherited descriptor", ["strace"], () => {
  using file = warmFile(8 * MiB);
  printed(["advise", "dontneed", "--offset", "4M", file.path]);
  assertCached(file, [0, 4 * MiB]);
  const redirect = ["sh", "-c", `"$@" 7<${file.path}`, "sh"];
  for (const advice of ["normal", "sequential", "random", "noreuse", "willneed", "dontneed"]) {
    const args = ["advise", advice, "--fd", "7", "--offset", "4G", "--length", "5"];
    const calls = traced(
      "fadvise64",
      (prefix) => printed(args, { prefix: [...redirect, ...prefix] }),
    );
    assertEquals(calls.map((line) => line.replace(/ +=/, " =")), [
      `fadvise64(7, ${4 * GiB}, 5, POSIX_FADV_${advice.toUpperCase()}) = 0`,
    ]);
  }
});

test("advice on an inherited descriptor outlasts the command", () => {
  using file = coldFile(8 * MiB);
  const { status } = shell(
    `exec 9<${file.path}; ${quoted(PAGECACHE)} advise random --fd 9 && head -c1 <&9`,
  );
  assertEquals(status, 0);
  assertPages(fincore(file.path), 1);
});

test("advise refuses a descriptor that is not an inherited file", () => {
  for (const fd of ["0", "3", "4", "5", "6", "9", "12", "99"]) {
    const { status, stderr } = pagecache(["advise", "dontneed", "--fd", fd]);
    assertEquals(status, 1);
    assertMatch(stderr, new RegExp(`^pagecache: Cannot advise fd ${fd}: `));
  }
});

test("cat prints its files, goes on after a failure, and leaves the cache as it was", async () => {
  using file = coldFile(32 * MiB);
  file.warm(8 * MiB, 16 * MiB);
  const options = { encoding: "buffer", input: new TextEncoder().encode("end") };
  const { status, stdout, stderr } = pagecache(["cat", "missing", file.path, "-"], options);
  assertCached(file, [8 * MiB, 16 * MiB]);
  await assertContents([stdout.subarray(0, -3)], 0, 32 * MiB);
  assertEquals([status, `${stdout.subarray(-3)}`], [1, "end"]);
  assertMatch(`${stderr}`, /^pagecache: Cannot read "missing".*\n$/);
});

test("copy keeps the name in a directory, takes pipes, and refuses to copy onto itself", () => {
  using file = coldFile(16 * MiB);
  using directory = tempDirectory();
  const [copy, piped] = [directory.at("data.bin"), directory.at("piped")];
  printed(["copy", file.path, directory.path]);
  const command = quoted(PAGECACHE);
  assertEquals(shell(`${command} copy ${file.path} - | ${command} copy - ${piped}`).status, 0);
  assertEquals([file.path, copy, piped].map(fincore), [0, 0, 0]);
  assertMatch(pagecache(["copy", copy, directory.path]).stderr, /same file/);
  for (const path of [copy, piped]) sh("cmp", file.path, path);
});

test("a closed pipe ends the command quietly, and a full device does not", () => {
  using file = coldFile(64 * MiB);
  for (let i = 0; i < 2000; i++) file.directory.write(`${i}`, "");
  for (
    const args of [["cat", file.path], ["copy", file.path, "-"], [
      "status",
      "-a",
      file.directory.path,
    ]]
  ) {
    const command = quoted([...PAGECACHE, ...args]);
    const { status, stderr } = shell(`${command} | head -c 1`);
    assertEquals([status, stderr, fincore(file.path)], [0, "", 0]);
    const full = shell(`${command} > /dev/full`);
    assertEquals(full.status, 1);
    assertMatch(full.stderr, /^pagecache: .*ENOSPC\)\n$/);
  }
});

test("a signal ends a copy, with the old file whole and no temporary one", async () => {
  using directory = tempDirectory();
  const to = directory.write("old", "old");
  for (const [from, signal] of [["/dev/zero", "SIGINT"], ["-", "SIGINT"], ["-", "SIGTERM"]]) {
    await using copy = start([...PAGECACHE, "copy", from, to]);
    await until(() => isWritingIn(directory.path, copy.child.pid));
    copy.child.kill(signal);
    assertEquals(await copy.exited, [null, signal]);
    assertEquals([fs.readdirSync(directory.path), fs.readFileSync(to, "utf8")], [["old"], "old"]);
  }
});

test("a pipe that ends together with a signal does not replace the old file", async () => {
  using directory = tempDirectory();
  const to = directory.write("old", "old");
  for (let round = 0; round < 8; round++) {
    const line = `{ echo $BASHPID >&2; exec sleep 60; } | ${
      quoted([...PAGECACHE, "copy", "-", to])
    } & echo $!; wait`;
    await using shell = await started(["bash", "-c", line]);
    await until(() => shell.printed.stderr);
    const pids = [shell.printed.stdout, shell.printed.stderr].map(Number);
    await until(() => isWritingIn(directory.path, pids[0]));
    for (const pid of pids) process.kill(pid, "SIGTERM");
    await shell.exited;
    assertEquals(fs.readFileSync(to, "utf8"), "old");
  }
});

test("Ctrl-C ends a prefetch long before its end", async () => {
  using file = coldFile(0);
  fs.truncateSync(file.path, 8 * GiB);
  await using prefetch = start([...PAGECACHE, "prefetch", file.path]);
  await until(() => sh("fincore", "-bno", "RES", file.path) !== "0");
  prefetch.child.kill("SIGINT");
  assertEquals(await prefetch.exited, [null, "SIGINT"]);
  assertBelow(fincore(file.path), 6 * GiB / PAGE);
});

test("long work shows a bar on a terminal, and takes it away", ["script"], async () => {
  using directory = tempDirectory();
  sh("mkfifo", directory.at("fifo"));
  using writer = opened(directory.at("fifo"), "r+");
  fs.writeSync(writer.fd, "12345");
  await using terminal = start(onTerminal(["copy", directory.at("fifo"), directory.at("copy")]));
  let screen = "";
  terminal.child.stdout.on("data", (text) => screen += text);
  await until(() => screen.includes("5 B so far"));
  terminal.child.stdin.write("\x03");
  await terminal.exited;
  assert(screen.endsWith("\r\x1b[K"), JSON.stringify(screen.slice(-40)));
  assertEquals(fs.readdirSync(directory.path), ["fifo"]);
});
