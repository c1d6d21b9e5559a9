import fs from "node:fs";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { toFileUrl } from "@std/path";
import { cacheTree, FadviseError } from "../../mod.ts";
import { globMatcher } from "../../src/tree/glob.ts";
import {
  contents,
  fincore,
  fincoreEach,
  handlesOf,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { overlay, smallDisk } from "../support/mounts.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

/** Enough files for several batches, in sizes that take each of the walk's routes. */
function mixedTree(parent) {
  const directory = tempDirectory(parent);
  const sizes = [0, 128 * KiB + 1, 3 * MiB, ...Array.from({ length: 1300 }, (_, i) => 1 + i * 13)];
  const files = new Map(
    sizes.map((size, i) => [directory.write(`${i % 2}/${i}.bin`, contents(0, size)), size]),
  );
  const pages = sizes.reduce((sum, size) => sum + Math.ceil(size / PAGE), 0);
  const size = sizes.reduce((sum, size) => sum + size);
  return {
    ...directory,
    files,
    total: { files: files.size, directories: 3, size, pages, unknown: 0 },
  };
}

const cachedIn = ({ files }) => fincoreEach([...files.keys()]);

async function checkRoundTrip(parent) {
  using tree = mixedTree(parent);
  const { pages } = tree.total;
  const whole = [...tree.files.values()].map((size) => Math.ceil(size / PAGE));
  assertPages(await cacheTree("evict", tree.path), { ...tree.total, before: pages, after: 0 });
  assertEquals(cachedIn(tree), whole.map(() => 0));

  const some = [...tree.files.keys()].filter((_, i) => i % 7 === 0);
  for (const path of some) fs.readFileSync(path);
  const seen = new Map();
  const onFile = ({ path, cached }) => seen.set(path, cached);
  const { cached } = await cacheTree("status", toFileUrl(tree.path), { onFile });
  assertPages(cachedIn(tree), [...tree.files.keys()].map((path) => seen.get(path)));

  let progress;
  const onProgress = (latest) => progress = latest;
  const total = await cacheTree("prefetch", [tree.path], { onProgress });
  assertPages(total, { ...tree.total, before: cached, after: pages });
  assertPages(cachedIn(tree), whole);
  assertEquals(progress, { done: tree.total.size, total: tree.total.size });
  assertEquals(handlesOf(tree.path), 0);
}

test("cacheTree() evicts, measures and loads every file", () => checkRoundTrip());

test("cacheTree() does the same on overlayfs", ["root"], async () => {
  using mount = overlay();
  await checkRoundTrip(mount.path);
});

test("cacheTree() reports each small file that cannot be read", ["root"], async () => {
  using disk = smallDisk(64 * MiB);
  const paths = Array.from({ length: 700 }, (_, i) => `${disk.path}/${i}`);
  for (const path of paths) fs.writeFileSync(path, contents(0, PAGE));
  await cacheTree("evict", disk.path);
  disk.damage();
  const codes = [];
  const total = await cacheTree("prefetch", paths, { onError: ({ code }) => codes.push(code) });
  assertEquals([total.files, codes], [0, paths.map(() => "EIO")]);
});

test("a failure goes to onError, or else rejects once the rest is done", async () => {
  using directory = tempDirectory();
  const [good, missing] = [directory.write("good", contents(0, MiB)), directory.at("missing")];
  const error = await assertRejects(() => cacheTree("evict", [missing, good]), FadviseError);
  assertEquals([error.code, error.path, fincore(good)], ["ENOENT", missing, 0]);

  const events = [];
  await cacheTree("status", [missing, good], {
    onError: (error, path) => events.push([error.code, path]),
    onFile: (file, origin) => events.push([file.path, origin]),
  });
  assertEquals(events, [["ENOENT", missing], [good, 1]]);
});

test("a file that vanishes during the walk is skipped, and the rest goes on", async () => {
  using tree = mixedTree();
  const errors = [];
  const { files } = await cacheTree("prefetch", tree.path, {
    // The largest file is left until last.
    onFile: () => fs.rmSync(tree.at("0/2.bin"), { force: true }),
    onError: (error) => errors.push([error.code, error.path]),
  });
  assertEquals([files, errors], [tree.files.size - 1, []]);
});

test("an abort, or an error in a callback, ends the walk and leaves nothing open", async () => {
  using tree = mixedTree();
  for (const isAbort of [true, false]) {
    const [stopper, reason] = [new AbortController(), new Error("enough")];
    let visited = 0;
    const onFile = () => {
      visited++;
      if (!isAbort) throw reason;
      stopper.abort(reason);
    };
    const walk = () => cacheTree("evict", tree.path, { onFile, signal: stopper.signal });
    assert(await assertRejects(walk) === reason);
    assert(visited < 200, `${visited} files were visited`);
    assertEquals(handlesOf(tree.path), 0);
  }
});

test("bad arguments are refused before any file is touched", async () => {
  using directory = tempDirectory();
  const path = directory.write("a", contents(0, PAGE));
  makeCold(path);
  await assertRejects(() => cacheTree("warm", path), TypeError, "prefetch");
  await assertRejects(() => cacheTree("prefetch", [path, 7]), TypeError, "path");
  await assertRejects(() => cacheTree("prefetch", path, { include: "*" }), TypeError, "include");
  await assertRejects(() => cacheTree("prefetch", path, { include: ["[z-a]"] }), TypeError, "z-a");
  await assertRejects(() => cacheTree("prefetch", path, { maxSize: -1 }), RangeError, "maxSize");
  assertEquals(fincore(path), 0);
});

test("a glob matches the end of a path", () => {
  const cases = [
    ["*.log", ["a.log", "x/y/.b.log", "x/\n.log"], ["a.logs", "a.log/b", "axlog"]],
    ["x/*.db", ["x/a.db", "/srv/x/a.db"], ["x/y/a.db", "ax/a.db"]],
    ["x/**/*.db", ["x/a.db", "x/y/z/a.db"], ["y/a.db"]],
    ["/srv/*", ["/srv/a"], ["/x/srv/a", "/srv/a/b"]],
    ["?.{js,ts}", ["a.js", "😀.ts"], ["ab.js", "a.c"]],
    ["[!a-c]\\*", ["d*"], ["b*", "dx"]],
    ["cache/", ["x/cache"], ["x/caches"]],
  ];
  for (const [glob, hits, misses] of cases) {
    assertEquals([...hits, ...misses].filter(globMatcher([glob])), hits, glob);
  }
});

test("a glob matches what bash matches, or is refused", () => {
  using directory = tempDirectory();
  const names = "a.log a.tmp a.bak a.txt 1x x1 a z - b ] f1 f2 f4 f01 f03 {a} fb f{1..3} [ A".split(
    " ",
  );
  for (const name of names) directory.write(name, "");
  const globs = String.raw`*.{log,{tmp,bak}} [[:digit:]]* [a\-z] f{1..3} f{01..03..2} f{a..c} {a}
    []a] [!]a] [a-] [[:upper:][:punct:]] f\{1..3} {,f}b f{4..1..3} [\]] [ {a,b}{,.log}`.split(
    /\s+/,
  );
  for (const glob of globs) {
    const line = `cd "$1"; for name in ${glob}; do [ ! -e "$name" ] || echo "$name"; done`;
    const expected = sh("env", "LC_ALL=C", "bash", "-c", line, "bash", directory.path).split("\n");
    assertEquals(names.filter(globMatcher([glob])).sort(), expected.sort(), glob);
  }
  for (const glob of ["[[:digits:]]", "[[.a.]]", "[z-a]", "{1..99999}", "*.@(log|tmp)"]) {
    assertThrows(() => globMatcher([glob]), TypeError, "Cannot use the glob");
  }
});

test("no glob takes long, and one with too many words is refused before they are made", () => {
  // Each of these would take years, or all the memory, if it were tried in every way.
  const name = "a".repeat(200);
  assertEquals([name, `${name}b`].map(globMatcher([`${"*a".repeat(30)}*b`])), [false, true]);
  const path = "a/".repeat(200);
  assertEquals([`${path}c`, `${path}b`].map(globMatcher([`${"**/a/".repeat(30)}b`])), [
    false,
    true,
  ]);
  assertEquals(globMatcher([`[${"\\a".repeat(200)}`])(`[${name}`), true);
  const list = (count) => `{${Array(count).fill("{1..9999}")}}`;
  for (const glob of [list(1000), list(5000), "{1..9999}".repeat(1000), `{1..9999}${name}`]) {
    assertThrows(() => globMatcher([glob]), TypeError, "over");
  }
});
