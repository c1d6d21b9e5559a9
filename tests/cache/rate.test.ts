// Pacing. These are the only tests that read a clock, and only a lower bound is tight.
import { assert, assertEquals, assertRejects } from "@std/assert";
import * as lib from "../../mod.ts";
import { printed } from "../support/command.ts";
import {
  assertContents,
  coldFile,
  coldFiles,
  fincore,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
} from "../support/files.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

async function assertPaced(name, work) {
  const start = performance.now();
  await work();
  const took = performance.now() - start;
  assert(took > 450 && took < 10_000, `${name} took ${took} ms, for half a second's bytes`);
}

test("rate caps every way of reading", async () => {
  using file = coldFile(8 * MiB);
  using files = coldFiles(128, 64 * KiB);
  const [rate, copy, snapshot] = [
    16 * MiB,
    file.directory.at("copy"),
    file.directory.at("snapshot"),
  ];
  await assertPaced(
    "read",
    () => assertContents(lib.readUncached(file.path, { rate }), 0, 8 * MiB),
  );
  await assertPaced("copy", () => lib.copyUncached(file.path, "/dev/null", { rate }));
  await assertPaced("cat", () => printed(["cat", "--rate", "16M/s", file.path]));
  await assertPaced("tree", () => lib.cacheTree("prefetch", files.path, { rate }));
  await assertPaced("prefetch", () => lib.prefetch(file.path, { rate }));
  await lib.saveSnapshot(file.path, snapshot);
  makeCold(file.path);
  await assertPaced("restore", () => lib.restoreSnapshot(snapshot, { rate }));
  assertPages([fincore(file.path), files.cached()], [8 * MiB / PAGE, 8 * MiB / PAGE]);
  await lib.copyUncached(file.path, copy, { rate: 2 ** 40 });
  sh("cmp", file.path, copy);
});

test("cached pages are not paid for, and an abort does not wait for the pacing", async () => {
  using file = coldFile(8 * MiB);
  // At this rate, each call would take hours.
  const slow = () => ({ rate: 1, signal: AbortSignal.timeout(200) });
  const calls = [
    () => lib.prefetch(file.path, slow()),
    () => lib.cacheTree("prefetch", file.path, slow()),
    () => lib.copyUncached(file.path, "/dev/null", slow()),
    () => lib.readUncached(file.path, slow()).getReader().read(),
  ];
  for (const call of calls) assertEquals((await assertRejects(call)).name, "TimeoutError");
  assert(fincore(file.path) <= 2, "more was loaded than the rate allows");
  file.warm();
  assertPages((await lib.prefetch(file.path, { rate: 100 * KiB })).after, 8 * MiB / PAGE);
  await assertRejects(() => lib.prefetch(file.path, { rate: 0 }), RangeError, "rate must be >= 1");
});
