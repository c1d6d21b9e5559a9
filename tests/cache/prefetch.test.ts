import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { cachedRanges, evict, FadviseError, prefetch, residency } from "../../mod.ts";
import { assertAtMost, assertBelow } from "../support/bounds.ts";
import { memoryLimit } from "../support/cgroup.ts";
import {
  assertCached,
  coldFile,
  contents,
  fincore,
  handlesOf,
  makeCold,
  MiB,
  opened,
  PAGE,
  warmFile,
} from "../support/files.ts";
import { smallDisk, tmpfs } from "../support/mounts.ts";
import { evaluate, traced } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

for (const limit of [128, 16]) {
  test(`prefetch() loads everything with a ${limit} KiB readahead limit`, ["root"], async () => {
    using disk = smallDisk(160 * MiB, limit);
    using file = coldFile(64 * MiB, disk.path);
    const pages = 64 * MiB / PAGE;
    assertPages(await prefetch(file.path), { pages, before: 0, after: pages });
    assertPages(fincore(file.path), pages);
    using part = coldFile(32 * MiB, disk.path);
    await prefetch(part.path, { offset: MiB, length: 10 * MiB });
    assertCached(part, [MiB, 11 * MiB]);
  });
}

test("prefetch() widens the readahead of its own descriptor only", ["strace"], () => {
  using file = coldFile(16 * MiB);
  const widens = (target) =>
    traced("fadvise64", (prefix) => evaluate(`await lib.prefetch(${target});`, { prefix }))
      .some((line) => line.includes("SEQUENTIAL"));
  assertEquals(widens(`"${file.path}"`), true);
  makeCold(file.path);
  assertEquals(widens(`fs.openSync("${file.path}")`), false);
});

test("prefetch() reads only what is missing", ["root"], async () => {
  using disk = smallDisk(96 * MiB);
  using file = coldFile(32 * MiB, disk.path);
  file.warm(8 * MiB, 24 * MiB);
  for (const cached of [16 * MiB, 32 * MiB]) {
    const before = disk.bytesRead();
    await prefetch(file.path);
    const spared = 32 * MiB - (disk.bytesRead() - before);
    assertPages([spared, fincore(file.path)], [cached, 32 * MiB / PAGE]);
  }
});

test("prefetch() loads the pages of the range and no others, and reports progress", async () => {
  using file = coldFile(64 * MiB);
  using handle = opened(file.path);
  const seen = [];
  const range = { offset: MiB + 5, length: 20 * MiB };
  await prefetch(handle.fd, { ...range, onProgress: (progress) => seen.push(progress) });
  assertCached(file, [MiB, 21 * MiB + PAGE]);
  assertBelow(1, seen.length);
  assert(seen.every(({ done }, i) => done > (seen[i - 1]?.done ?? 0)));
  assertEquals(seen.at(-1), { done: 20 * MiB, total: 20 * MiB });

  const first = contents(1, 9);
  fs.readSync(handle.fd, first);
  assertEquals(first, contents(0, 8), "the position moved");
});

test("prefetch() up to the end of a file loads nothing before its offset", async () => {
  for (const offset of [PAGE, 3 * MiB, 6 * MiB, 8 * MiB - PAGE]) {
    using file = coldFile(24 * MiB);
    await prefetch(file.path, { offset });
    assertCached(file, [offset, 24 * MiB]);
  }
});

test("prefetch() loads a whole file through a descriptor that bypasses the cache", async () => {
  using file = coldFile(32 * MiB);
  using direct = opened(file.path, fs.constants.O_DIRECT);
  await prefetch(direct.fd);
  assertPages(fincore(file.path), 32 * MiB / PAGE);
});

test("prefetch() writes nothing to a /dev/null that is an ordinary file", ["root"], () => {
  using file = coldFile(32 * MiB);
  const fake = file.directory.write("null", "");
  const inside = `mount --bind ${fake} /dev/null && exec "$@"`;
  const prefix = ["unshare", "--mount", "sh", "-c", inside, "sh"];
  evaluate(`await lib.prefetch("${file.path}");`, { prefix });
  assertEquals(fs.statSync(fake).size, 0);
  assertPages(fincore(file.path), 32 * MiB / PAGE);
});

test("prefetch() stops on abort", async () => {
  using file = coldFile(128 * MiB);
  const controller = new AbortController();
  const options = {
    signal: controller.signal,
    onProgress: () => controller.abort(new Error("stop")),
  };
  await assertRejects(() => prefetch(file.path, options), Error, "stop");
  assertAtMost(fincore(file.path), 64 * MiB / PAGE);
});

test("prefetch() survives a file that is cut short", ["the usual cache"], async () => {
  using file = coldFile(64 * MiB);
  const change = await prefetch(file.path, {
    onProgress: () => fs.truncateSync(file.path, 12 * MiB),
  });
  assertPages(fincore(file.path), change.after);
  assertEquals(change.reason, "truncated");
  assertPages(change.after, 12 * MiB / PAGE);
});

test("prefetch() of more than fits reports the remainder", ["root", "a memory cgroup"], () => {
  using file = coldFile(512 * MiB);
  using limit = memoryLimit(256 * MiB);
  const { pages, after, reason } = evaluate(`return lib.prefetch("${file.path}");`, limit);
  assertEquals([pages, reason], [512 * MiB / PAGE, "no-room"]);
  assertBelow(0, after);
  assertBelow(after, pages / 2);
  assertBelow(Math.abs(after - fincore(file.path)), pages / 16);
});

test("prefetch() passes on a read error", ["root"], async () => {
  using disk = smallDisk(64 * MiB);
  const { path } = coldFile(16 * MiB, disk.path);
  disk.damage();
  await assertRejects(() => prefetch(path), FadviseError, "EIO");
  await assertRejects(() => prefetch(path, { length: PAGE }), FadviseError, "EIO");
});

test("prefetch() does not fill the holes of a tmpfs file", ["root"], async () => {
  using mount = tmpfs();
  using file = warmFile(MiB, mount.path);
  fs.truncateSync(file.path, 16 * MiB);
  const { after, reason } = await prefetch(file.path);
  assertPages([after, fincore(file.path)], [MiB / PAGE, MiB / PAGE]);
  assertEquals(reason, "memory-backed");
});

test("10,000 operations that succeed, fail and abort leave no descriptor or mapping", async () => {
  using file = warmFile(16 * PAGE);
  using writeOnly = opened(file.path, "a");
  const fail = () => {
    throw Object.assign(new Error("from the callback"), { code: "CALLBACK" });
  };
  const aborted = () => {
    const controller = new AbortController();
    const onProgress = () => controller.abort({ code: "ABORTED" });
    return prefetch(file.path, { signal: controller.signal, onProgress });
  };
  const operations = [
    [() => residency(file.path)],
    [() => cachedRanges(file.path)],
    [() => evict(file.path, { length: PAGE })],
    [() => prefetch(file.path)],
    [aborted, "ABORTED"],
    [() => prefetch(file.path, { onProgress: fail }), "CALLBACK"],
    [() => prefetch(writeOnly.fd), "EBADF"],
    [() => evict(file.directory.path), "EISDIR"],
    [() => residency(`${file.path}/x`), "ENOTDIR"],
    [() => residency(19_999), "EBADF"],
  ];
  await Promise.all(Array.from({ length: 10_000 }, async (_, i) => {
    const [operation, code] = operations[i % operations.length];
    assertEquals(await operation().then(() => {}, (error) => error.code), code);
  }));
  assertEquals(handlesOf(file.directory.path), 1);
});
