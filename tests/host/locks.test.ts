// No function drops a POSIX lock of the process.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import * as lib from "../../mod.ts";
import {
  assertContents,
  coldFile,
  fincore,
  handlesOf,
  MiB,
  opened,
  tempDirectory,
} from "../support/files.ts";
import { locksOn, setLock } from "../support/locks.ts";
import { evaluate, exec, RUN, script, started, until, urlOf } from "../support/processes.ts";
import { test } from "../support/test.ts";

/** Every way to use a file by its path. */
const usesOf = ({ path, directory }) => ({
  fadvise: () => lib.fadvise(path, "willneed"),
  fadviseSync: () => lib.fadviseSync(path, "dontneed"),
  residency: () => lib.residency(path),
  residencySync: () => lib.residencySync(path),
  cachedRanges: () => lib.cachedRanges(path),
  prefetch: () => lib.prefetch(path),
  lockPages: async () => await (await lib.lockPages(path)).release(),
  cacheTree: () => lib.cacheTree("prefetch", directory.path),
  saveSnapshot: () => lib.saveSnapshot(path, directory.at("saved")),
  restoreSnapshot: () => lib.restoreSnapshot(directory.at("saved")),
  copyFrom: () => lib.copyUncached(path, directory.at("copy")),
  copyInPlace: () => lib.copyUncached(directory.at("copy"), path, { atomic: false }),
  append: () => lib.writeUncached(path, { append: true }).close(),
  evict: () => lib.evict(path),
  range: () => assertContents(lib.readUncached(path, { length: 9 }), 0, 9),
  read: () => assertContents(lib.readUncached(path), 0, 2 * MiB),
});

test("a locked file stays locked, and polling it piles up no descriptors", async () => {
  using file = coldFile(2 * MiB);
  const owner = opened(file.path, "r+");
  setLock(owner.fd, "write");
  for (let round = 0; round < 5; round++) {
    for (const [name, use] of Object.entries(usesOf(file))) {
      await use();
      assertEquals(locksOn(file.path), 1, name);
    }
  }
  // There is one for each of reading, writing and appending, and a check may have one in hand.
  assert(handlesOf(file.path) <= 5, `${handlesOf(file.path)} descriptors`);
  assertEquals(fincore(file.path), 0);
  owner[Symbol.dispose]();
  await until(() => handlesOf(file.path) === 0, 10_000);
});

test("a borrowed file stays locked", async () => {
  using file = coldFile(2 * MiB);
  using owner = opened(file.path, "r+");
  setLock(owner.fd, "write");
  for (const name of ["residency", "cachedRanges", "evict", "prefetch"]) await lib[name](owner.fd);
  await lib.copyUncached(owner.fd, `${file.path}.copy`);
  await lib.copyUncached(`${file.path}.copy`, owner.fd, { sync: true });
  assertEquals([locksOn(file.path), handlesOf(file.path)], [1, 1]);
});

test("another process's lock neither hides ours nor keeps a descriptor open", async () => {
  using file = coldFile(MiB);
  const holder = script(`const { setLock } = await import("${urlOf("tests/support/locks.ts")}");
    setLock(fs.openSync("${file.path}"), "read");
    setInterval(() => {}, 1000);`);
  await using _other = await started([...RUN, file.directory.write("holder.mjs", holder)]);
  await lib.residency(file.path);
  assertEquals(handlesOf(file.path), 0);
  using owner = opened(file.path);
  setLock(owner.fd, "read");
  await lib.residency(file.path);
  assertEquals(locksOn(file.path), 1);
});

test("an open SQLite database loses no row to a look at its directory", () => {
  using directory = tempDirectory();
  const open = `const { DatabaseSync } = await import("node:sqlite");
    const database = new DatabaseSync("app.db");`;
  const count = `${open}
    const { rows } = database.prepare("SELECT count(*) AS rows FROM t").get();
    database.close();
    return rows;`;
  const visitor = [...RUN, directory.write("visitor.mjs", script(count))];
  const owner = script(`${open}
    database.exec("PRAGMA journal_mode = WAL; CREATE TABLE t (a); INSERT INTO t VALUES (0)");
    await lib.cacheTree("status", ".");
    const [command, ...args] = ${JSON.stringify(visitor)};
    (await import("node:child_process")).execFileSync(command, args);
    for (let row = 0; row < 100; row++) database.exec("INSERT INTO t VALUES (1)");
    process.kill(process.pid, "SIGKILL");`);
  const options = { cwd: directory.path };
  assertEquals(exec([...RUN, directory.write("owner.mjs", owner)], options).signal, "SIGKILL");
  assert(fs.existsSync(directory.at("app.db-wal")), "the visitor took itself for the last user");
  assertEquals(evaluate(count, options), 101);
});
