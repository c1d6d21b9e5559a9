// status --depth.
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { pagecache, printed, report } from "../support/command.ts";
import { contents, fincore, makeCold, PAGE, tempDirectory } from "../support/files.ts";
import { giveAway, UNPRIVILEGED } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

function tree() {
  const directory = tempDirectory();
  const pages = { "top": 1, "a/one": 2, "a/deep/er/two": 4, "b/three": 8, "b/cold": 16 };
  for (const [name, count] of Object.entries(pages)) {
    directory.write(`t/${name}`, contents(0, count * PAGE));
  }
  fs.mkdirSync(directory.at("t/empty"));
  makeCold(directory.at("t/b/cold"));
  return directory;
}

test("each directory has the total of all that is under it, the most cached first", () => {
  using directory = tree();
  const rows = (...args) =>
    report(["status", "t", ...args], { cwd: directory.path }).directories
      .map(({ path, files, pages, cached }) => [path, files, pages, cached]);
  const [root, b, a, empty] = [["t", 5, 31, 15], ["t/b", 2, 24, 8], ["t/a", 2, 6, 6], [
    "t/empty",
    0,
    0,
    0,
  ]];
  assertPages(fincore(directory.at("t/b/three")), 8);
  assertEquals(rows("--depth=0"), [root]);
  assertEquals(rows("--depth=1"), [root, b, a, empty]);
  assertEquals(rows("--depth=2"), [root, b, a, ["t/a/deep", 1, 4, 4], empty]);
  assertEquals(rows("--depth=9", "--top=2"), [root, b]);
  assertEquals(
    printed(["status", "--depth=1", "--top=2", "--bytes", "t"], { cwd: directory.path }).split(
      "\n",
    ),
    [
      "CACHED      %    SIZE  FILES  DIRECTORY",
      " 61440  48.4%  126976      5  t",
      " 32768  33.3%   98304      2  t/b",
      " 61440  48.4%  126976      5  total: 5 files in 6 directories",
      "",
    ],
  );
});

test("a directory includes what is in it, also if that is named too", () => {
  using directory = tree();
  fs.symlinkSync("..", directory.at("t/a/up"));
  const named = ["t", "t/a", "t/a/deep/er", "t/top"];
  for (const args of [named, named.toReversed(), [...named, "--follow"]]) {
    const { directories, total } = report(["status", "--depth=0", ...args], {
      cwd: directory.path,
    });
    const pages = Object.fromEntries(directories.map(({ path, pages }) => [path, pages]));
    // With --follow, the link makes t/a contain all of t.
    const inA = args.includes("--follow") ? 31 : 6;
    assertEquals([pages, total.pages], [{ "t": 31, "t/a": inA, "t/a/deep/er": 4 }, 31]);
  }
});

test(
  "hidden files are counted apart, and a long list is cut unless all is asked for",
  ["root"],
  () => {
    using directory = tree();
    const options = { cwd: directory.path, prefix: UNPRIVILEGED };
    giveAway(directory.at("t/b/three"));
    const [b] = report(["status", "--depth=0", "t/b"], options).directories;
    assertEquals(b, { path: "t/b", files: 2, size: 24 * PAGE, pages: 24, cached: 0, unknown: 1 });
    for (let i = 0; i < 40; i++) fs.mkdirSync(directory.at(`t/${i}`));
    assertMatch(
      pagecache(["status", "--depth=1", "t"], options).stderr,
      /14 more directories.*--all/,
    );
    assertEquals(
      printed(["status", "--depth=1", "--all", "t"], options).match(/ t\b.*/g).length,
      44,
    );
  },
);

test("a bad value is a usage error that names its option", () => {
  const cases = [
    ["status", "--depth=-1"],
    ["status", "--depth=x"],
    ["prefetch", "--budget=101%"],
    ["prefetch", "--budget=x"],
    ["restore", "--budget=%"],
    ["run", "--drop-shared=1"],
  ];
  for (const [command, flag] of cases) {
    const { status, stderr } = pagecache([command, flag, "missing"]);
    assertEquals([status, stderr.includes(flag.split("=")[0])], [2, true], stderr);
  }
  assertEquals(pagecache(["status", "--depth=1", "--pid=1"]).status, 2);
});
