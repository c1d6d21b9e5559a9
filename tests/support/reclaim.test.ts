// A retry must never hide a fault.
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { memoryLimit } from "./cgroup.ts";
import { assertContents, coldFile, contents, fincore, makeCold, MiB, PAGE } from "./files.ts";
import { output } from "./processes.ts";
import { assertFetched, assertPages, despiteReclaim, mayBeReclaim } from "./reclaim.ts";
import { test } from "./test.ts";

test("only too few cached pages may be put down to reclaim", () => {
  const isExcused = (...args) => mayBeReclaim(assertThrows(() => assertPages(...args)));
  const range = (offset, length) => ({ offset, length });
  assertEquals([
    isExcused(1, 2),
    isExcused([0, { before: 1, pages: 2 }], [0, { before: 2, pages: 2 }]),
    isExcused([range(0, 1)], [range(0, 2)]),
  ], [true, true, true]);
  assertEquals([
    isExcused(3, 2),
    // These are more pages than the runtime itself can have had to read again meanwhile.
    isExcused(0, 100_000),
    isExcused([0, 0], [50_000, 50_000]),
    isExcused([1, 1], [2, 0]),
    isExcused({ cached: 1, files: 1 }, { cached: 2, files: 2 }),
    isExcused([range(1, 2)], [range(0, 2)]),
    mayBeReclaim(assertThrows(() => assertEquals(1, 2))),
  ], Array(7).fill(false));
});

test("a large shortfall is excused only if the kernel took those pages", [
  "root",
  "a memory cgroup",
  "cachestat",
], () => {
  using file = coldFile(64 * MiB);
  const isExcused = () =>
    mayBeReclaim(assertThrows(() => assertPages(fincore(file.path), 48 * MiB / PAGE)));
  assertEquals(isExcused(), false);
  using group = memoryLimit(16 * MiB);
  output([...group.prefix, "cksum", file.path]);
  assertEquals(isExcused(), true);
});

test("pages that are read again are excused if the kernel took them, and not if advice did", [
  "root",
  "cgroup v1",
], () => {
  using file = coldFile(256 * MiB);
  const isExcused = (check) => mayBeReclaim(assertThrows(check));
  const areExcused = () =>
    [() => assertPages(0, 200 * MiB / PAGE), () => assertFetched(456, 0, 256)].map(isExcused);
  for (let count = 0; count < 2; count++) {
    output(["cksum", file.path]);
    makeCold(file.path);
  }
  assertEquals(areExcused(), [false, false]);
  using group = memoryLimit(16 * MiB);
  output([...group.prefix, "cksum", file.path]);
  output(["cksum", file.path]);
  makeCold(file.path);
  assertEquals(areExcused(), [true, true]);
});

test("a stream that ends early once fails at once", async () => {
  let tries = 0;
  const attempt = () => assertContents([contents(0, ++tries === 1 ? 5 : 64)], 0, 64);
  await assertRejects(() => despiteReclaim("early", attempt));
  assertEquals(tries, 1);
});
