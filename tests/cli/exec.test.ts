// prefetch --exec and restore --exec become a program, and snapshot --record records one.
import fs from "node:fs";
import process from "node:process";
import { assertEquals, assertMatch } from "@std/assert";
import { PAGECACHE, pagecache, printed, quoted } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  fincore,
  makeCold,
  MiB,
  PAGE,
  warmFile,
} from "../support/files.ts";
import {
  compiled,
  exec,
  giveAway,
  started,
  UNPRIVILEGED,
  untilCached,
} from "../support/processes.ts";
import { test } from "../support/test.ts";

test("the program has the command's id, words, descriptors, environment and status", () => {
  using file = coldFile(MiB);
  const run = (program, options) =>
    pagecache(["prefetch", file.path, "--exec", ...program], options);
  const script =
    'cat; echo $$ "$@"; cat /proc/$$/task/$$/children; env | grep -i ^pagecache_exec; exit 42';
  const { pid, status, stdout, stderr } = run(["sh", "-c", script, "sh", "a b", "--", "--exec"], {
    input: "in ",
  });
  // Its only child is that `cat`.
  assertMatch(stdout, new RegExp(`^in ${pid} a b -- --exec\n\\d+ $`));
  assertEquals([status, stderr, fincore(file.path)], [42, "", MiB / PAGE]);

  const inherited = `${
    quoted(PAGECACHE)
  } prefetch ${file.path} --exec cat <(echo one) /dev/fd/3 3<<<two`;
  assertEquals(exec(["bash", "-c", inherited]).stdout, "one\ntwo\n");
  // The test's own runtime may have left glibc's two signals, 32 and 33, ignored.
  assertMatch(run(["cat", "/proc/self/status"]).stdout, /SigBlk:\t0+\nSigIgn:\t0+[01][08]0{7}\n/);
  assertEquals(run(["sh", "-c", "kill -PIPE $$"]).signal, "SIGPIPE");
  assertEquals([["no-such-program"], [file.path], []].map((words) => run(words).status), [
    127,
    126,
    2,
  ]);
});

test("a word after a bare -- is a path, and is never run", () => {
  using file = coldFile(MiB);
  const { status } = pagecache(["prefetch", "--", "--exec", "touch", "made"], {
    cwd: file.directory.path,
  });
  assertEquals([status, fs.existsSync(file.directory.at("made"))], [1, false]);
});

test("the loading goes on beside the program, and does not hold its output open", async () => {
  using file = coldFile(4 * MiB);
  const words = quoted([
    ...PAGECACHE,
    "prefetch",
    "--rate=1M",
    file.path,
    "--exec",
    "echo",
    "ready",
  ]);
  const { stdout } = exec(["sh", "-c", `${words} 2> /dev/null`]);
  assertEquals([stdout, fincore(file.path) < 4 * MiB / PAGE], ["ready\n", true]);
  await untilCached(file.path, 4 * MiB / PAGE);
});

test("the program runs although the snapshot is missing or bad, or its files have gone", () => {
  using file = warmFile(MiB);
  const stale = file.directory.write("stale", printed(["snapshot", file.path]));
  fs.rmSync(file.path);
  const causes = {
    [file.path]: /ENOENT/,
    [file.directory.write("bad", "x\n")]: /not a snapshot/,
    [stale]: /missing/,
  };
  for (const [snapshot, cause] of Object.entries(causes)) {
    const { status, stdout, stderr } = pagecache(["restore", snapshot, "--exec", "echo", "ran"]);
    assertEquals([status, stdout], [0, "ran\n"]);
    assertMatch(stderr, cause);
  }
});

const HOT = [8 * MiB, 12 * MiB];
/** It reads the last pages of the file `$0`, where no readahead can add any. */
const READ_END = `dd if="$0" of=/dev/null bs=1M skip=15 status=none`;

function recording(file, script, ...options) {
  const saved = file.directory.at("saved");
  return [
    "snapshot",
    file.path,
    "-o",
    saved,
    ...options,
    "--record",
    "sh",
    "-c",
    script,
    file.path,
  ];
}

function assertRecorded(file, ...spans) {
  makeCold(file.path);
  printed(["restore", file.directory.at("saved")]);
  assertCached(file, ...spans);
}

test("a record has only what the program read, and what was cached before comes back", () => {
  using file = coldFile(16 * MiB);
  file.warm(...HOT);
  printed(recording(file, READ_END));
  assertCached(file, HOT, [15 * MiB, 16 * MiB]);
  assertRecorded(file, [15 * MiB, 16 * MiB]);
});

test("with --for, the record is taken after that time, and the program is then stopped", () => {
  using file = coldFile(16 * MiB);
  const script =
    `trap 'cat "$0" > /dev/null; exit 3' TERM; ${READ_END}; while :; do sleep 0.05; done`;
  printed(recording(file, script, "--for", "0.02m"));
  assertCached(file, [0, 16 * MiB]);
  assertRecorded(file, [15 * MiB, 16 * MiB]);
  assertEquals(pagecache(recording(file, "true", "--for", "10ms")).status, 2);
});

test("a program that fails, is missing or is killed leaves the old snapshot and the hot pages", async () => {
  using file = coldFile(16 * MiB);
  const saved = file.directory.write("saved", "old");
  file.warm(...HOT);
  assertEquals(pagecache(recording(file, "exit 7", "--for", "1h")).status, 7);
  assertEquals(
    pagecache(["snapshot", file.path, "-o", saved, "--record", "no-such-program"]).status,
    127,
  );
  await using run = await started([...PAGECACHE, ...recording(file, "echo; exec sleep 600")]);
  assertEquals(fincore(file.path), 0);
  process.kill(run.child.pid, "SIGTERM");
  assertEquals([await run.exited, fs.readFileSync(saved, "utf8")], [[null, "SIGTERM"], "old"]);
  assertCached(file, HOT);
});

test("pages that cannot be evicted first are reported", ["cc"], async () => {
  using file = warmFile(MiB);
  await using _holder = await started([compiled("hold_mapping"), file.path]);
  assertMatch(pagecache(recording(file, "true")).stderr, /1(\.0)? MiB could not be evicted first/);
});

test("a file whose cache is hidden is not evicted for a record, as it could not be put back", [
  "root",
], () => {
  using hidden = warmFile(MiB);
  giveAway(hidden.path);
  hidden.directory.write("own", "x");
  const { path, at } = hidden.directory;
  printed(["snapshot", path, "-o", at("saved"), "--record", "true"], { prefix: UNPRIVILEGED });
  assertCached(hidden, [0, MiB]);
});
