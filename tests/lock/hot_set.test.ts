// lock --snapshot.
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { PAGECACHE, pagecache } from "../support/command.ts";
import { assertCached, coldFile, contents, fincore, held, MiB, PAGE } from "../support/files.ts";
import { lockedBy, started, UNPRIVILEGED, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

/** Each file is its name, its size, and its ranges as offset and length. */
function snapshotOf(...files) {
  const lines = files.flatMap(([name, size, ranges]) => [
    `file ${size} "${name}"`,
    ...ranges.map((range) => range.join(" ")),
  ]);
  const end = `end ${files.length} ${lines.length - files.length}`;
  return ["pagecache-snapshot 1", ...lines, end, ""].join("\n");
}

test("it holds the recorded ranges and nothing else, and follows their file", async () => {
  using file = coldFile(32 * MiB);
  const { directory, path } = file;
  const ranges = [[PAGE, PAGE], [MiB, MiB], [30 * MiB, 2 * MiB]];
  const saved = directory.write(
    "saved",
    snapshotOf(["data.bin", 32 * MiB, ranges], ["cold", 9, []]),
  );
  await using lock = await started([
    ...PAGECACHE,
    "lock",
    "--snapshot",
    saved,
    "--root",
    directory.path,
  ]);
  const all = 3 * MiB + PAGE;
  assertEquals([lock.printed, lockedBy(lock.pid)], [{
    stdout: "Locked 3.0 MiB in 1 file\n",
    stderr: "",
  }, all]);
  assertPages(fincore(path), all / PAGE);
  assertEquals(held(path), all / PAGE);
  assertCached(file, ...ranges.map(([offset, length]) => [offset, offset + length]));

  fs.truncateSync(path, 31 * MiB);
  await until(() => lockedBy(lock.pid) === all - MiB);
  fs.renameSync(directory.write("new", contents(0, 40 * MiB)), path);
  await until(() =>
    lock.printed.stdout.endsWith("Locked 3.0 MiB in 1 file\n") && lockedBy(lock.pid) === all
  );
  assertEquals(lock.printed.stderr, "");
});

test("files that have gone or shrunk are reported, and the rest is held", async () => {
  using file = coldFile(MiB);
  const ranges = [[0, MiB], [2 * MiB, MiB]];
  file.directory.write("directory/inside", "x");
  const files = ["data.bin", "gone", "directory"].map((name) => [name, 4 * MiB, ranges]);
  file.directory.write("saved", snapshotOf(...files));
  await using lock = await started([...PAGECACHE, "lock", "--snapshot=saved"], {
    cwd: file.directory.path,
  });
  assertEquals([lock.printed.stdout, held(file.path)], ["Locked 1.0 MiB in 1 file\n", MiB / PAGE]);
  await until(() => lock.printed.stderr.includes("shrunk"));
  assertMatch(
    lock.printed.stderr,
    /2 files gone .*: gone, directory\n.*1 file shrunk .*: data\.bin\n$/,
  );
});

test("bad input, or more than the limits allow, is refused before any page is loaded", [
  "a small map count",
], () => {
  using file = coldFile(4 * MiB);
  const { directory } = file;
  const maxMappings = Number(fs.readFileSync("/proc/sys/vm/max_map_count", "utf8"));
  const many = Array.from({ length: maxMappings / 2 + 1 }, (_, i) => [2 * i * PAGE, PAGE]);
  const size = 2 * many.length * PAGE;
  fs.truncateSync(file.path, size);
  const good = snapshotOf(["data.bin", size, [[0, 4 * MiB]]]);
  const cases = [
    [good, ["data.bin"], 2, /give a PATH, or else --snapshot/],
    [good, ["--root", "nowhere"], 1, /"nowhere".*ENOENT/],
    ["", [], 1, /cut short/],
    [good.replace("end 1 1", ""), [], 1, /cut short/],
    [snapshotOf(["data.bin", size, []]), [], 1, /nothing as cached/],
    [snapshotOf(["data.bin", size, many]), [], 1, /vm\.max_map_count/],
    [good, [], 1, /ulimit -l/],
  ];
  const options = { cwd: directory.path, prefix: [...UNPRIVILEGED, "prlimit", `--memlock=${MiB}`] };
  for (const [text, args, expected, message] of cases) {
    directory.write("saved", text);
    const { status, stdout, stderr } = pagecache(["lock", "--snapshot", "saved", ...args], options);
    assertMatch(stderr, message);
    assertEquals([status, stdout, fincore(file.path)], [expected, "", 0]);
  }
  assertEquals(pagecache(["lock", "--root", ".", "data.bin"], options).status, 2);
});

test("a file that takes another recorded name gets that name's ranges", async () => {
  using file = coldFile(4 * MiB);
  const { directory } = file;
  const [a, b] = ["a", "b"].map((name) => directory.write(name, contents(0, 4 * MiB)));
  directory.write(
    "saved",
    snapshotOf(["a", 4 * MiB, [[0, 2 * MiB]]], ["b", 4 * MiB, [[2 * MiB, MiB]]]),
  );
  await using lock = await started([...PAGECACHE, "lock", "--snapshot=saved"], {
    cwd: directory.path,
  });
  fs.renameSync(a, b);
  fs.renameSync(file.path, a);
  const mapped = () =>
    fs.readFileSync(`/proc/${lock.pid}/maps`, "utf8").split("\n")
      .filter((line) => line.includes(directory.path))
      .map((line) => `${parseInt(line.split(" ")[2], 16) / MiB} ${line.split("/").at(-1)}`).sort()
      .join();
  await until(() => mapped() === "0 a,2 b" && lockedBy(lock.pid) === 3 * MiB, 10_000);
  assertEquals(held(a), 2 * MiB / PAGE);
});

test("restore --exact --strict fails if pages that should go are locked", async () => {
  using file = coldFile(8 * MiB);
  const saved = file.directory.write("saved", snapshotOf([file.path, 8 * MiB, [[0, MiB]]]));
  const restore = () => pagecache(["restore", "--exact", "--strict", "--json", saved]);
  {
    await using _lock = await started([
      ...PAGECACHE,
      "lock",
      "--offset=4M",
      "--length=2M",
      file.path,
    ]);
    const { status, stdout, stderr } = restore();
    assertEquals([status, JSON.parse(stdout).total.stayed], [1, 2 * MiB / PAGE]);
    assertMatch(stderr, /2\.0 MiB that was not recorded stayed/);
  }
  assertEquals(restore().status, 0);
  assertPages(fincore(file.path), MiB / PAGE);
});
