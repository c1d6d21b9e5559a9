// What people pass who have not read the docs.
import { Buffer } from "node:buffer";
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import * as lib from "../../mod.ts";
import { FOREIGN_RANGE_OPTIONS } from "../../src/input/foreign_options.ts";
import { fincore, MiB, opened, PAGE, warmFile } from "../support/files.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test("len, the manual page's name, is refused and names length", async () => {
  using file = warmFile(MiB);
  using handle = opened(file.path);
  lib.fadviseSync(handle.fd, "normal"); // From now on it takes its short way.
  await assertRejects(() => lib.evict(file.path, { len: 4096 }), TypeError, "use length");
  await assertRejects(() => lib.cacheTree("evict", file.path, { len: 1 }), TypeError, "use length");
  assertThrows(
    () => lib.fadviseSync(handle.fd, "dontneed", { len: 4096 }),
    TypeError,
    "use length",
  );
  assertPages(fincore(file.path), MiB / PAGE);
  lib.fadviseSync(handle.fd, "normal", { offset: 0, len: 0 });
  await lib.evict(file.path, { note: 4096 });
  assertEquals(fincore(file.path), 0);
});

test("the short way of fadviseSync refuses every option of another API", () => {
  using file = warmFile(MiB);
  using handle = opened(file.path);
  lib.fadviseSync(handle.fd, "normal");
  for (const name of Object.keys(FOREIGN_RANGE_OPTIONS)) {
    assertThrows(() => lib.fadviseSync(handle.fd, "dontneed", { [name]: 4096 }), TypeError, name);
  }
  assertPages(fincore(file.path), MiB / PAGE);
});

test("a directory or an array gets an error that names cacheTree", async () => {
  using file = warmFile(MiB);
  for (const action of [lib.evict, lib.prefetch, lib.residency]) {
    const { code } = await assertRejects(
      () => action(file.directory.path),
      lib.FadviseError,
      "cacheTree",
    );
    assertEquals(code, "EISDIR");
    await assertRejects(() => action([file.path]), TypeError, "cacheTree");
  }
});

test("a Buffer is a path, as in node:fs", async () => {
  using file = warmFile(MiB);
  await lib.evict(Buffer.from(file.path));
  assertEquals(fincore(file.path), 0);
  await lib.cacheTree("prefetch", Buffer.from(file.directory.path));
  assertPages(fincore(file.path), MiB / PAGE);
});

test("a rate may have a fraction", async () => {
  using file = warmFile(MiB);
  await lib.evict(file.path);
  await lib.prefetch(file.path, { rate: 1e9 / 3 });
  assertPages(fincore(file.path), MiB / PAGE);
  assertEquals(await lib.copyUncached(file.path, "/dev/null", { rate: 1e9 / 3 }), MiB);
});
