import fs from "node:fs";
import { open } from "node:fs/promises";
import { constants } from "node:os";
import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { toFileUrl } from "@std/path";
import * as lib from "../../mod.ts";
import {
  coldFile,
  fincore,
  handlesOf,
  makeCold,
  MiB,
  opened,
  PAGE,
  sh,
  warmFile,
} from "../support/files.ts";
import { evaluate, traced, untilCached } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

const { fadvise, FadviseError, fadviseSync, posixFadvise } = lib;
const { EBADF, EINVAL, ENOSYS, ESPIPE } = constants.errno;

/** The arguments of each fadvise call that a script makes, after the descriptor. */
function callsOf(body) {
  using file = warmFile(PAGE);
  const source = `const fd = fs.openSync("${file.path}"); ${body}`;
  return traced("fadvise64", (prefix) => evaluate(source, { prefix }))
    .map((line) =>
      line.match(/\(\d+, (.*?)\) += /)[1].replace("POSIX_FADV_", "").replace(/ \/\*.*/, "")
    );
}

for (const advise of [fadvise, fadviseSync]) {
  const { name } = advise;

  test(`${name}() evicts through a descriptor, a FileHandle, a path and a URL`, async () => {
    using file = warmFile(4 * MiB);
    await using handle = await open(file.path);
    for (const ref of [handle.fd, handle, file.path, toFileUrl(file.path)]) {
      file.warm();
      await advise(ref, "dontneed", { offset: 2 * MiB, length: 0 });
      assertPages(fincore(file.path), 2 * MiB / PAGE);
      await advise(ref, "dontneed");
      assertEquals(fincore(file.path), 0);
    }
    assertEquals(handlesOf(file.path), 1);
  });

  test(`${name}() makes one call with exactly the range and advice given`, ["strace"], () => {
    const advices = ["normal", "sequential", "random", "noreuse", "willneed", "dontneed"];
    const edges = ["2147483648", "4294967301", "9007199254740991"];
    const calls = callsOf(`
      for (const advice of ${JSON.stringify(advices)}) await lib.${name}(fd, advice);
      for (const n of [${edges}, ${edges.map((n) => `${n}n`)}, 2n ** 63n - 1n]) {
        await lib.${name}(fd, "normal", { offset: n, length: 7 });
        await lib.${name}(fd, "normal", { offset: 7, length: n });
      }`);
    const ranges = [...edges, ...edges, "9223372036854775807"];
    assertEquals(calls, [
      ...advices.map((advice) => `0, 0, ${advice.toUpperCase()}`),
      ...ranges.flatMap((n) => [`${n}, 7, NORMAL`, `7, ${n}, NORMAL`]),
    ]);
  });

  test(`${name}() reports a closed file, a pipe and a missing path`, async () => {
    using file = warmFile(PAGE);
    const fails = (ref) => assertRejects(async () => await advise(ref, "dontneed"), FadviseError);
    const handle = await open(file.path);
    await handle.close();
    assertEquals((await fails(handle)).code, "EBADF");
    const closed = await fails(19_999);
    assertEquals([closed.errno, closed.syscall, closed.fd], [EBADF, "posix_fadvise", 19_999]);

    const fifo = file.directory.at("fifo");
    sh("mkfifo", fifo);
    assertEquals((await fails(fifo)).code, "ESPIPE");
    using pipe = opened(fifo, "r+");
    assertEquals(
      (await fails(pipe.fd)).message,
      `Cannot advise fd ${pipe.fd}: it is a pipe (ESPIPE)`,
    );
    assertEquals(posixFadvise(pipe.fd, 0, 0, lib.POSIX_FADV_NORMAL), ESPIPE);

    const missing = await fails(file.directory.at("missing"));
    assertEquals([missing.code, missing.path], ["ENOENT", file.directory.at("missing")]);
  });
}

test("bad arguments are refused before any call", async () => {
  using file = warmFile(MiB);
  using handle = opened(file.path);
  const { fd } = handle;
  fadviseSync(fd, "normal");
  const bad = [
    ...[-1, 1.5, NaN, Infinity, 2 ** 53, 2n ** 63n, -1n].flatMap((n) => [
      [RangeError, "offset must be", fd, "dontneed", { offset: n }],
      [RangeError, "length must be", file.path, "dontneed", { length: n }],
    ]),
    ...[-1, 1.5, NaN, 2 ** 32 + fd].map((n) => [RangeError, "descriptor must be", n, "dontneed"]),
    ...["dontNeed", "toString", 4, undefined].map((
      advice,
    ) => [TypeError, "advices are", fd, advice]),
    ...["0", null].map((offset) => [TypeError, "must be a number", fd, "dontneed", { offset }]),
    ...[4096, null, [0, 1]].map((range) => [TypeError, "must be an object", fd, "dontneed", range]),
    ...[null, {}, { fd: "3" }].map((ref) => [TypeError, "pass a descriptor", ref, "dontneed"]),
    [TypeError, "pass an open file", file.path, "random"],
    [TypeError, "NUL", `${file.path}\0.txt`, "dontneed"],
    [TypeError, "file: URLs", new URL("https://example.com/data.bin"), "dontneed"],
  ];
  for (const [kind, part, ...args] of bad) {
    assertThrows(() => fadviseSync(...args), kind, part);
    await assertRejects(() => fadvise(...args), kind, part);
  }
  for (const args of [[fd, 2n ** 63n, 0, 4], [fd, 0, 0.5, 4], [2 ** 32 + fd, 0, 0, 4]]) {
    assertThrows(() => posixFadvise(...args), RangeError);
  }
  assertThrows(() => posixFadvise(fd, 0, 0, "dontneed"), TypeError);
  assertPages(fincore(file.path), MiB / PAGE);
});

on("bun")("a Bun.file() is refused, with what to pass", () => {
  using file = warmFile(PAGE);
  assertThrows(() => fadviseSync(Bun.file(file.path), "dontneed"), TypeError, "file.name");
});

test('"random" turns off readahead for one open and not for another', async () => {
  using file = coldFile(8 * MiB);
  using advised = opened(file.path);
  using other = opened(file.path);
  await fadvise(advised.fd, "random");
  fs.readSync(advised.fd, new Uint8Array(PAGE));
  assertPages(fincore(file.path), 1);
  makeCold(file.path);
  fs.readSync(other.fd, new Uint8Array(PAGE));
  await untilCached(file.path, 2);
});

test("posixFadvise() passes on whatever fits the C types", ["strace"], () => {
  const names = ["NORMAL", "RANDOM", "SEQUENTIAL", "WILLNEED", "DONTNEED", "NOREUSE"];
  const calls = callsOf(`
    for (const name of ${
    JSON.stringify(names)
  }) lib.posixFadvise(fd, 1, 2, lib["POSIX_FADV_" + name]);
    lib.posixFadvise(fd, -1, 2n ** 62n, 99);
    lib.posixFadvise(fd, -(2n ** 63n), 0, 0);`);
  assertEquals(calls, [
    ...names.map((name) => `1, 2, ${name}`),
    "-1, 4611686018427387904, 0x63",
    "-9223372036854775808, 0, NORMAL",
  ]);
});

test("posixFadvise() returns the error number", () => {
  using file = warmFile(MiB);
  using handle = opened(file.path);
  assertEquals(posixFadvise(-1, 0, 0, 0), EBADF);
  assertEquals(posixFadvise(handle.fd, 0, -1, 0), EINVAL);
  assertEquals(posixFadvise(handle.fd, 0, 0, 99), EINVAL);
  assertEquals(posixFadvise(handle.fd, 0, 0, lib.POSIX_FADV_DONTNEED), 0);
  assertEquals(fincore(file.path), 0);
});

test("on a system without the call, advice does nothing, and the rest gives ENOSYS", () => {
  const result = evaluate(
    `return [lib.isSupported(), lib.posixFadvise(0, 0, 0, 0),
      [lib.fadviseSync(0, "normal"), await lib.fadvise(0, "random"), await lib.fadvise("missing", "dontneed")].join(),
      (await failure(() => lib.fadviseSync(0, "wrong"))).name,
      (await failure(() => lib.fadvise("missing", "dontneed", { offset: -1 }))).name,
      (await failure(() => lib.evict("missing", { ranges: [] }))).code,
      (await failure(() => lib.residency("missing"))).message];`,
    { platform: "darwin" },
  );
  assertEquals(result.slice(0, -1), [false, ENOSYS, ",,", "TypeError", "RangeError", "ENOSYS"]);
  assertMatch(result.at(-1), /darwin-\w+ has no posix_fadvise \(ENOSYS\)/);
  assert(lib.isSupported());
});
