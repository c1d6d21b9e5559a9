// What a script can tell from the exit status, standard error and JSON.
import fs from "node:fs";
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { PAGECACHE, pagecache, printed, quoted } from "../support/command.ts";
import { coldFile, fincore, MiB, PAGE, tempDirectory, warmFile } from "../support/files.ts";
import { tmpfs } from "../support/mounts.ts";
import { exec, giveAway, UNPRIVILEGED } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

/** Asserts that a command fails only with --strict, and then gives the cause. Returns its JSON. */
function assertFallsShort(args, cause, options) {
  assertEquals(pagecache(args, options).status, 0);
  const quiet = pagecache([...args, "--strict", "--quiet"], options);
  assertEquals([quiet.status, quiet.stdout], [1, ""]);
  assertMatch(quiet.stderr, cause);
  const { status, stdout } = pagecache([...args, "--strict", "--json"], options);
  const report = JSON.parse(stdout);
  assertEquals([status, report.errors[0].code], [1, "STRICT"]);
  assertMatch(report.errors[0].message, cause);
  return report;
}

test("--strict succeeds when all was done", () => {
  using file = coldFile(MiB);
  const options = { cwd: file.directory.path };
  for (
    const line of [
      "prefetch data.bin",
      "snapshot data.bin -o saved",
      "evict data.bin",
      "restore saved",
    ]
  ) {
    const { status, stderr } = pagecache([...line.split(" "), "--strict"], options);
    assertEquals([line, status, stderr], [line, 0, ""]);
  }
  assertPages(fincore(file.path), MiB / PAGE);
});

test("--strict fails if pages stay, are missing, or cannot be seen", ["root"], () => {
  using mount = tmpfs();
  using inMemory = warmFile(MiB, mount.path);
  const { total } = assertFallsShort(["evict", inMemory.path], /Short by 1\.0 MiB .*tmpfs/);
  assertEquals(total.reason, "memory-backed");
  fs.truncateSync(inMemory.path, 3 * MiB);
  assertFallsShort(["prefetch", inMemory.path], /Short by 2\.0 MiB/);

  using hidden = coldFile(MiB);
  giveAway(hidden.path);
  for (const command of ["evict", "prefetch"]) {
    assertFallsShort([command, hidden.path], /1 file unknown/, { prefix: UNPRIVILEGED });
  }
});

test("a restore in the wrong directory, or with a --root that no path uses, names --root", () => {
  using file = warmFile(MiB);
  using elsewhere = tempDirectory();
  const [relative, absolute] = [elsewhere.at("relative"), elsewhere.at("absolute")];
  printed(["snapshot", "data.bin", "-o", relative], { cwd: file.directory.path });
  printed(["snapshot", file.path, "-o", absolute]);
  const stderrOf = (...args) => pagecache(["restore", ...args], { cwd: elsewhere.path }).stderr;
  assertMatch(stderrOf(relative), /every file is missing .*--root/);
  assertMatch(stderrOf(absolute, "--root", "."), /--root had no effect/);
  assertEquals([stderrOf(relative, "--root", file.directory.path), stderrOf(relative, "-q")], [
    "",
    "",
  ]);
  assertFallsShort(["restore", relative], /1 file gone/, { cwd: elsewhere.path });
});

test("a strict snapshot that lacks a path, or has no file, leaves the old one", () => {
  using file = warmFile(MiB);
  const { directory } = file;
  fs.mkdirSync(directory.at("empty"));
  for (const paths of [["data.bin", "missing"], ["empty"]]) {
    const saved = directory.write("saved", "old");
    const args = ["snapshot", "--strict", ...paths];
    const { status, stderr } = pagecache([...args, "-o", saved], { cwd: directory.path });
    assertEquals([status, fs.readFileSync(saved, "utf8")], [1, "old"]);
    assertMatch(stderr, /was not saved/);
    assertEquals(/^end /m.test(pagecache(args, { cwd: directory.path }).stdout), false);
  }
});

test("a walk says that it skipped links or found nothing, unless that was asked for", () => {
  using directory = tempDirectory();
  fs.mkdirSync(directory.at("model"));
  fs.mkdirSync(directory.at("empty"));
  for (const name of ["a", "b"]) {
    directory.write(`blobs/${name}`, name);
    fs.symlinkSync(`../blobs/${name}`, directory.at("model", name));
  }
  const options = { cwd: directory.path };
  const stderrOf = (line) => pagecache(line.split(" "), options).stderr;
  for (
    const line of ["prefetch model", "status model --json", "snapshot model"]
  ) {
    assertMatch(stderrOf(line), /2 symbolic links skipped.*--follow/);
  }
  // A backup tool does not follow links either, so this would be noise at the end of each run.
  assertEquals(stderrOf("run model -- true").includes("--follow"), false);
  assertMatch(stderrOf("evict empty"), /no file was found/);
  for (const line of ["prefetch -L model", "prefetch -q model", "prefetch model --include *.db"]) {
    assertEquals([line, stderrOf(line)], [line, ""]);
  }
  assertFallsShort(["prefetch", "model"], /2 symbolic links/, options);
});

test("with --json, every failure but bad usage is one document with errors", () => {
  using file = warmFile(MiB);
  file.directory.write("bad", "text");
  const cases = {
    "restore none": "ENOENT",
    "restore bad": "EINVAL",
    "restore bad --root nowhere": "ENOENT",
    "snapshot data.bin -o nowhere/saved": "ENOENT",
    "snapshot . -o data.bin": "EINVAL",
    "status --files-from none": "ENOENT",
    "status --pid 999999999": "ESRCH",
    "status --cgroup .": "EINVAL",
  };
  for (const [line, code] of Object.entries(cases)) {
    const { status, stdout } = pagecache([...line.split(" "), "--json"], {
      cwd: file.directory.path,
    });
    const { total, errors } = JSON.parse(stdout);
    assertEquals([line, status, total.files, errors.map(({ code }) => code)], [line, 1, 0, [code]]);
  }
});

test("the notice of files that are not listed gets past a pipe, and is never shown twice", () => {
  using directory = tempDirectory();
  for (let i = 0; i < 100; i++) directory.write(`${i}`, "x");
  const status = `${quoted(PAGECACHE)} status ${directory.path}`;
  assertMatch(exec(["sh", "-c", `${status} | grep name`]).stderr, /70 more files.*--all/);
  assertEquals(exec(["sh", "-c", `${status} 2>&1`]).stdout.match(/70 more files/g).length, 1);
});

test("copy -r points to run", () => {
  using directory = tempDirectory();
  directory.write("d/a", "a");
  for (const [flags, expected] of [[["-r"], 2], [["-pR"], 2], [[], 1]]) {
    const { status, stderr } = pagecache(["copy", ...flags, "d", "e"], { cwd: directory.path });
    assertEquals(status, expected);
    assertStringIncludes(stderr, "pagecache run d e -- cp -r d e");
  }
});
