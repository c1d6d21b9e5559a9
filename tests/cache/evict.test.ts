import { once } from "node:events";
import fs from "node:fs";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { evict, evictSync, prefetchSync } from "../../mod.ts";
import {
  assertCached,
  coldFile,
  dirtyFile,
  fincore,
  MiB,
  PAGE,
  reported,
  warmFile,
} from "../support/files.ts";
import { overlay, tmpfs } from "../support/mounts.ts";
import { compiled, evaluate, failing, start, traced } from "../support/processes.ts";
import { assertAtLeast, assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const SYNCS = "fsync,fdatasync,sync_file_range";

test("evict() drops the range and nothing outside it", async () => {
  using file = warmFile(8 * MiB + 100);
  const pages = 2 * MiB / PAGE;
  assertAtLeast(fincore(file.path), 8 * MiB / PAGE); // FUSE does not cache the partial last page.
  const change = await evict(file.path, { offset: 2 * MiB, length: 2 * MiB });
  assertPages(change, reported({ pages, before: pages, after: 0 }));
  assertEquals((await evict(file.path, { offset: 6 * MiB, length: 2 ** 40 })).after, 0);
  assertCached(file, [0, 2 * MiB], [4 * MiB, 6 * MiB]);
});

test(
  "evict() says when a page or folio is shared with data outside the range",
  ["the usual cache"],
  async () => {
    using file = coldFile(8 * MiB);
    fs.readFileSync(file.path);
    for (const offset of [100, 4 * MiB + PAGE + 1]) {
      const cached = fincore(file.path);
      const { before, after, reason } = await evict(file.path, { offset, length: 3 * MiB });
      assertEquals([reason, before - after], ["shared-page", cached - fincore(file.path)]);
    }
  },
);

test("evict() writes dirty pages back and drops them", async () => {
  using file = dirtyFile(32 * MiB);
  const pages = 32 * MiB / PAGE;
  assertPages([await evict(file.path), fincore(file.path)], [
    reported({ pages, before: pages, after: 0 }),
    0,
  ]);
});

test("evict() drops dirty pages on overlayfs too", ["root"], async () => {
  using mount = overlay();
  using file = dirtyFile(32 * MiB, mount.path);
  assertEquals([(await evict(file.path)).after, fincore(file.path)], [0, 0]);
});

test("evict() syncs nothing that is clean, or with flush: false", [
  "strace",
  "cachestat",
  "a quiet machine",
], () => {
  using clean = warmFile(MiB);
  using dirty = dirtyFile(32 * MiB);
  // A fast disk can write all of it back within the call, but a page that is partly outside stays.
  const body = `await lib.evict("${clean.path}");
    return lib.evict("${dirty.path}", { offset: 1, flush: false });`;
  const calls = traced(SYNCS, (prefix) => {
    const { after, reason } = evaluate(body, {
      prefix: [...prefix, "-P", clean.path, "-P", dirty.path],
    });
    assertPages(fincore(dirty.path), after);
    assertEquals(reason, "dirty");
  });
  assertEquals([calls, fincore(clean.path)], [[], 0]);
});

test("evict() does not claim to know that pages are dirty where it cannot", ["root"], async () => {
  using mount = overlay();
  using file = dirtyFile(32 * MiB, mount.path);
  const { after, reason } = await evict(file.path, { flush: false });
  // Nothing is left to explain if the disk wrote all of it back within the call.
  assertPages(fincore(file.path), after);
  assertEquals(reason, after ? "dirty-or-in-use" : undefined);
});

test("evict() on tmpfs reports the true remainder", ["root"], async () => {
  using mount = tmpfs();
  using file = warmFile(MiB, mount.path);
  const pages = fincore(file.path);
  assertEquals(await evict(file.path), {
    pages,
    before: pages,
    after: pages,
    reason: "memory-backed",
  });
});

test("evict() of a file that another process has mapped says so", ["cc"], async () => {
  using file = warmFile(MiB);
  await using holder = start([compiled("hold_mapping"), file.path]);
  await once(holder.child.stdout, "data");
  const { after, reason } = await evict(file.path);
  assertPages([after, fincore(file.path)], [MiB / PAGE, MiB / PAGE]);
  assertEquals(reason, "in-use");
});

test("evict() passes on a write-back error, and gets by without sync_file_range", [
  "cc",
  "cachestat",
  "a quiet machine",
], () => {
  using file = dirtyFile(32 * MiB);
  using other = dirtyFile(32 * MiB);
  const under = (code, { path }, offset = 0) =>
    evaluate(`return failure(() => lib.evict("${path}", { offset: ${offset} }));`, {
      prefix: failing("sync_file_range", code),
    });
  // A page that must stay makes it wait, however fast the disk is.
  assertEquals(under("EIO", file, 1).code, "EIO");
  assertEquals([under("ENOSYS", other), fincore(other.path)], ["no error", 0]);
});

test("evict() does nothing if aborted or given a bad option", async () => {
  using file = warmFile(MiB);
  const reason = new Error("stop");
  const aborted = await assertRejects(() =>
    evict(file.path, { signal: AbortSignal.abort(reason) })
  );
  assert(aborted === reason);
  await assertRejects(
    () => evict(file.path, { flush: "no" }),
    TypeError,
    "flush must be a boolean",
  );
  const { message } = await assertRejects(() => evict(file.path, { offset: -1 }), RangeError);
  assertEquals(message, `Cannot evict "${file.path}" as offset must be >= 0: received -1`);
  assertPages(fincore(file.path), MiB / PAGE);
});

test("evictSync() and prefetchSync() do the whole job, and refuse what needs the event loop", () => {
  using file = coldFile(12 * MiB);
  const pages = 12 * MiB / PAGE;
  assertPages(prefetchSync(file.path), reported({ pages, before: 0, after: pages }));
  assertPages(fincore(file.path), pages);
  assertEquals([evictSync(file.path).after, fincore(file.path)], [0, 0]);
  assertThrows(() => prefetchSync(file.path, { rate: 1 }), TypeError, "without Sync");
  assertThrows(
    () => evictSync(file.path, { signal: AbortSignal.abort() }),
    TypeError,
    "without Sync",
  );
  assertEquals(fincore(file.path), 0);
});
