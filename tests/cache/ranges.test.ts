// Many ranges in one call.
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import * as lib from "../../mod.ts";
import { assertBetween } from "../support/bounds.ts";
import { assertCached, coldFile, fincore, MiB, PAGE, warmFile } from "../support/files.ts";
import { slowDisk } from "../support/mounts.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const between = (offset, end) => ({ offset, length: end - offset });

for (const suffix of ["", "Sync"]) {
  const [prefetch, evict, residency] = ["prefetch", "evict", "residency"].map((name) =>
    lib[name + suffix]
  );

  test(`prefetch${suffix}, residency${suffix} and evict${suffix} take ranges in any order, and count a page once`, async () => {
    using file = coldFile(16 * MiB);
    const ranges = [
      { offset: 14n * BigInt(MiB) },
      between(5 * MiB, 6 * MiB),
      between(300, 400),
      between(4 * MiB, 5.5 * MiB),
      { length: 100 },
      between(9 * MiB, 9 * MiB),
      between(99 * MiB, 100 * MiB),
    ];
    const pages = 4 * MiB / PAGE + 1;
    assertEquals(await prefetch(file.path, { ranges: [] }), { pages: 0, before: 0, after: 0 });
    assertEquals(await prefetch(file.path, { ranges }), { pages, before: 0, after: pages });
    assertCached(file, [0, PAGE], [4 * MiB, 6 * MiB], [14 * MiB, 16 * MiB]);

    const some = [between(14 * MiB, 16 * MiB), between(2 * MiB, 6 * MiB)];
    const measured = await residency(file.path, { ranges: some });
    assertPages([measured.cached, measured.pages], [4 * MiB / PAGE, 6 * MiB / PAGE]);
    await evict(file.path, { ranges: [] });
    assertPages(fincore(file.path), pages);
    assertEquals((await evict(file.path, { ranges: some })).after, 0);
    assertCached(file, [0, PAGE]);
  });
}

test("options that would be ignored, and so act on the whole file, are refused", async () => {
  using file = warmFile(MiB);
  const range = { offset: 0, length: PAGE };
  for (
    const [options, words] of [
      [{ ranges: [range], offset: 0 }, "cannot be joined"],
      [{ ranges: null }, "must be an array"],
      [{ ranges: [[0, PAGE]] }, "ranges[0] must have an offset or a length"],
      [{ ranges: [range, undefined] }, "ranges[1]"],
      [{ ranges: [{ offset: 0, end: PAGE }] }, "use length"],
      [{ position: PAGE, length: PAGE }, "use offset"],
      [{ offset: 0, size: PAGE }, "use length"],
    ]
  ) {
    await assertRejects(() => lib.evict(file.path, options), TypeError, words);
    assertThrows(() => lib.evictSync(file.path, options), TypeError, words);
  }
  await assertRejects(() => lib.evict(file.path, { ranges: [{ offset: -1 }] }), RangeError);
  await assertRejects(() => lib.prefetch(file.path, { budget: PAGE }), TypeError, "cacheTree");
  await assertRejects(() => lib.cacheTree("evict", file.path, { ranges: [] }), TypeError, "ranges");
  await assertRejects(
    () => lib.fadvise(file.path, "dontneed", { ranges: [] }),
    TypeError,
    "ranges",
  );
  assertPages(fincore(file.path), MiB / PAGE);
});

test(
  "scattered blocks are read side by side, and nothing else is",
  ["root", "cc", "pkg-config"],
  async () => {
    using disk = slowDisk({ delayMs: 10 });
    const { path } = coldFile(32 * MiB, disk.path);
    const ranges = Array.from({ length: 256 }, (_, i) => ({ offset: i * 32 * PAGE, length: PAGE }));
    disk.peakReads();
    await lib.prefetch(path, { ranges });
    assertBetween(disk.peakReads(), 8, 256);
    assertPages(fincore(path), 256);
  },
);
