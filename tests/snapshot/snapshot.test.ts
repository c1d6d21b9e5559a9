import fs from "node:fs";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { join } from "@std/path";
import fc from "fast-check";
import { FadviseError, restoreSnapshot, saveSnapshot } from "../../mod.ts";
import { ROOT } from "../../scripts/setup.js";
import { PAGECACHE, pagecache, printed, quoted, report } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  contents,
  fincore,
  handlesOf,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { exec, giveAway, output, UNPRIVILEGED } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");
const snapshotOf = (size, ranges) =>
  `pagecache-snapshot 1\nfile ${size} "data.bin"\n${
    ranges.map(([a, b]) => `${a} ${b - a}\n`).join("")
  }end 1 ${ranges.length}\n`;

test("a restore loads exactly what was recorded, and exact drops the rest", async () => {
  const size = 40 * MiB + 5;
  using file = coldFile(size);
  using other = coldFile(MiB);
  const hot = [[0, PAGE], [3 * MiB + PAGE, 13 * MiB], [40 * MiB, size]];
  for (const region of hot) file.warm(...region);
  const [snapshot, pages] = [other.directory.at("snapshot"), fincore(file.path)];
  const saved = await saveSnapshot([file.path, other.directory.path], snapshot);
  assertEquals(saved.files, 2);
  assertPages(saved.cached, pages);

  makeCold(file.path);
  const total = await restoreSnapshot(snapshot);
  assertPages(total, {
    ...{ files: 2, directories: 0, size: size + MiB, pages, before: 0, after: pages },
    ...{ unknown: 0, missing: 0, shrunk: 0 },
  });
  assertCached(file, ...hot);

  makeCold(file.path);
  fs.readFileSync(file.path); // In large folios, which cross the edges of the ranges.
  fs.appendFileSync(other.path, contents(0, MiB));
  await restoreSnapshot(snapshot, { exact: true });
  assertEquals([fincore(other.path), handlesOf(file.path)], [0, 0]);
  assertCached(file, ...hot);
});

test("thousands of ranges in one file are restored exactly, as one file", async () => {
  using file = warmFile(64 * MiB);
  const ranges = Array.from({ length: 3000 }, (_, i) => [i * 5 * PAGE, (i * 5 + 1 + i % 4) * PAGE]);
  const snapshot = file.directory.write("snapshot", snapshotOf(64 * MiB, ranges));
  const files = [];
  await restoreSnapshot(snapshot, {
    exact: true,
    root: file.directory.path,
    onFile: (one) => files.push(one),
  });
  // Counted after this, so that a reclaimed page is not taken for a wrong snapshot.
  const again = printed(["snapshot", "data.bin"], { cwd: file.directory.path });
  assertEquals(files.map(({ pages, after }) => [pages, after]), [[
    7500,
    7500,
  ]]);
  assertPages(fincore(file.path), 7500);
  assertEquals(again, text(snapshot));
});

test("a snapshot of a range says nothing of the rest", () => {
  using file = warmFile(24 * MiB);
  const input = printed(["snapshot", "--offset", "8M", "--length", "8M", file.path]);
  printed(["restore", "--exact", "-"], { input });
  assertPages(fincore(file.path), 24 * MiB / PAGE);
  makeCold(file.path);
  printed(["restore", "-"], { input });
  assertCached(file, [8 * MiB, 16 * MiB]);
});

test("files that have gone or shrunk are shown and are no failure, unlike an unreadable one", () => {
  using directory = tempDirectory();
  for (const name of ["gone", "shrunk", "now a directory", "whole"]) {
    directory.write(`tree/${name}`, contents(0, 4 * PAGE));
  }
  const options = { cwd: directory.path, prefix: UNPRIVILEGED };
  printed(["snapshot", "tree", "-o", "snapshot"], options);
  for (const name of ["gone", "now a directory"]) fs.rmSync(directory.at("tree", name));
  fs.mkdirSync(directory.at("tree/now a directory"));
  fs.truncateSync(directory.at("tree/shrunk"), PAGE);
  const { total, files } = report(["restore", "snapshot"], options);
  assertEquals([total.files, total.missing, total.shrunk], [4, 2, 1]);
  assertPages(total.after, 5);
  assertEquals(files.map(({ state }) => state).sort(), ["missing", "missing", "shrunk", undefined]);
  assertMatch(
    printed(["restore", "snapshot"], options),
    /gone \(missing\)[^]*2 files gone[^]*1 file shrunk/,
  );

  fs.chmodSync(directory.at("tree/whole"), 0);
  const { status, stderr } = pagecache(["restore", "snapshot"], options);
  assertEquals([status, stderr.match(/EACCES/g).length], [1, 1]);
  assertMatch(
    pagecache(["restore", "snapshot", "--root", "nowhere"], options).stderr,
    /"nowhere".*ENOENT/,
  );
});

test("a file whose state is hidden is recorded as unknown, and left alone", ["root"], () => {
  using file = coldFile(2 * MiB);
  file.warm(0, MiB);
  giveAway(file.path);
  file.directory.write("empty", "");
  const saved = file.directory.at("saved");
  const refused = pagecache(["snapshot", file.directory.path, "-o", saved], {
    prefix: UNPRIVILEGED,
  });
  assertEquals([refused.status, fs.existsSync(saved)], [1, false]);
  assertMatch(refused.stderr, /take the snapshot as root/);
  file.directory.write("own", "x");
  const input = printed(["snapshot", file.directory.path], { prefix: UNPRIVILEGED });
  assertMatch(input, /\nunknown\n/);
  assertEquals(report(["restore", "--exact", "-"], { input }).total.unknown, 1);
  assertCached(file, [0, MiB]);
});

test("a snapshot that fails leaves the old one whole", async () => {
  using file = warmFile(MiB);
  const old = file.directory.write("snapshot", "old");
  assertEquals(pagecache(["snapshot", "missing", "-o", old]).status, 1);
  const onFile = () => assert(false, "stop");
  await assertRejects(() => saveSnapshot(file.path, old, { onFile }), Error, "stop");
  await assertRejects(() => saveSnapshot([7], old), TypeError, "path");
  await assertRejects(
    () => saveSnapshot(file.path, file.directory.at("no/x")),
    FadviseError,
    "ENOENT",
  );
  assertEquals([text(old), fs.readdirSync(file.directory.path).length], ["old", 2]);
});

test("a snapshot never replaces a file that it is told to record, but for an older one", () => {
  using file = coldFile(MiB);
  const [link, saved] = [file.directory.at("link"), file.directory.at("saved")];
  fs.symlinkSync(file.path, link);
  for (const output of [file.path, link]) {
    const { status, stderr } = pagecache(["snapshot", file.path, "-o", output]);
    assertEquals([status, fs.statSync(file.path).size, fincore(file.path)], [1, MiB, 0]);
    assertMatch(stderr, /one of the files to record/);
  }
  assertEquals(fs.readdirSync(file.directory.path).length, 2);
  for (const paths of [[file.path], [file.path, saved]]) {
    assertEquals(pagecache(["snapshot", ...paths, "-o", saved]).status, 0);
    assertMatch(fs.readFileSync(saved, "utf8"), new RegExp(`^end ${paths.length} `, "m"));
  }
});

test("a bad snapshot is refused with its line and cause, before any page is touched", async () => {
  using file = coldFile(MiB);
  const good = snapshotOf(MiB, [[0, 64 * KiB], [128 * KiB, 256 * KiB]]);
  const cases = [
    ["", "line 1: .*cut short"],
    [good.replace(/end.*\n/, ""), "line 5: .*cut short"],
    [good.replace("snapshot 1", "snapshot 2"), "line 1: .*newer"],
    [good.replace("0 65536\n", ""), "line 4: .*lost"],
    [good.replace("131072 131072", "4096 1"), "line 4: .*order"],
    [good.replace("131072 131072", `131072 ${MiB}`), "line 4: .*past the end"],
    [good.replace("131072 131072", "131072 -1"), "line 4: .*malformed"],
    [good.replace("131072 131072", `${"9".repeat(30)} 1`), "line 4: .*too large"],
    [good.replace("data.bin", "a\\u0000"), "line 2: .*path"],
    [good + good, "line 6: .*after the end"],
    [good.replace("end", "x".repeat(2 * MiB)), "line 5: .*longer than 1 MiB"],
    [contents(0, 64 * KiB), "line 1: .*not a snapshot"],
  ];
  for (const [bad, why] of cases) {
    file.directory.write("bad", bad);
    for (const name of ["bad", "- < bad"]) {
      const { status, stdout, stderr } = exec(
        ["sh", "-c", `${quoted(PAGECACHE)} restore ${name}`],
        { cwd: file.directory.path },
      );
      assertMatch(stderr, new RegExp(`^pagecache: Cannot restore .*: ${why}.*\n$`));
      assertEquals([status, stdout], [1, ""]);
    }
  }
  for (let length = 0; length < good.length - 1; length++) {
    const cut = file.directory.write("bad", good.slice(0, length));
    await assertRejects(
      () => restoreSnapshot(cut, { root: file.directory.path }),
      FadviseError,
      "line",
    );
  }
  await assertRejects(() => restoreSnapshot("/dev/zero"), FadviseError, "longer than");
  assertEquals(fincore(file.path), 0);
});

test("the version 1 fixture is restored, however an editor saved it", () => {
  using directory = tempDirectory();
  const names = ["data.bin", 'né 😀 "quoted"\n', "cold", "hidden"];
  const paths = names.map((name) => directory.write(name, contents(0, 4 * MiB)));
  const fixture = text(join(ROOT, "tests/fixtures/version_1.snapshot"));
  const windows = `\ufeff${fixture.replaceAll("\n", "\r\n")}`;
  for (const input of [fixture, fixture.trimEnd(), windows]) {
    paths.forEach(makeCold);
    const { total } = report(["restore", "--root", directory.path, "-"], { input });
    assertEquals([total.files, total.missing, total.unknown], [5, 1, 1]);
    const cached = paths.map((path) => Number(sh("fincore", "-bno", "RES", path)));
    assertPages(cached.map((bytes) => bytes / PAGE), [
      (MiB + 64 * KiB) / PAGE,
      4 * MiB / PAGE,
      0,
      0,
    ]);
  }
});

test.slow("any names and any hot pages survive the round trip", async () => {
  const awkward = [
    0x0a,
    0x0d,
    0x20,
    0x22,
    0x5c,
    0x09,
    0x1b,
    0x7f,
    0x80,
    0xff,
    0xc3,
    0xa9,
    0xef,
    0xbb,
    0xbf,
    0x61,
  ];
  const name = fc.array(fc.constantFrom(...awkward), { minLength: 1, maxLength: 12 });
  const file = fc.tuple(name, fc.uniqueArray(fc.nat(39), { maxLength: 8 }));
  const files = fc.uniqueArray(file, {
    minLength: 1,
    maxLength: 6,
    selector: ([name]) => `${name}`,
  });
  const property = fc.asyncProperty(files, async (files) => {
    using directory = tempDirectory();
    fs.mkdirSync(directory.at("tree"));
    // Not every runtime can open any name, so the files are made, and asked about, by plain links.
    const links = files.map(([bytes], i) => {
      const octal = bytes.map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join("");
      const link = directory.write(`${i}`, contents(0, 40 * PAGE));
      output(["sh", "-c", `name=$(printf '${octal}x'); ln ${i} "tree/\${name%x}"`], {
        cwd: directory.path,
      });
      makeCold(link);
      return link;
    });
    function warm(link, i) {
      const fd = fs.openSync(link, "r+");
      for (const page of files[i][1]) fs.writeSync(fd, contents(0, PAGE), 0, PAGE, page * PAGE);
      fs.closeSync(fd);
    }
    links.forEach(warm);
    await saveSnapshot(directory.at("tree"), directory.at("snapshot"));
    assertMatch(text(directory.at("snapshot")), /^[ -~\n]*$/);
    links.forEach(makeCold);
    await restoreSnapshot(directory.at("snapshot"));
    const expected = files.map(([, pages]) => pages.length);
    assertPages(links.map(fincore), expected);
    links.forEach(warm);
    assertPages(links.map(fincore), expected, "the right number of pages, but not the right ones");
  });
  await fc.assert(property, { seed: 11, numRuns: 20, endOnFailure: true });
});

test("a snapshot never replaces a file that it finds in a directory, but for an older one", () => {
  using file = coldFile(MiB);
  const { path } = file.directory;
  const { status, stderr } = pagecache(["snapshot", path, "-o", file.path]);
  assertEquals([status, fs.readFileSync(file.path)], [1, contents(0, MiB)]);
  assertMatch(stderr, /one of the files to record/);
  for (const files of [1, 2]) {
    assertEquals(report(["snapshot", path, "-o", `${path}/saved`]).total.files, files);
  }
});
