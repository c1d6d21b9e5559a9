// The guard inside a program, around libraries that open files themselves.
import fs from "node:fs";
import process from "node:process";
import { backup, DatabaseSync } from "node:sqlite";
import { assertEquals, assertRejects } from "@std/assert";
import * as tar from "tar";
import { FadviseError, guardCache } from "../../mod.ts";
import { assertBelow } from "../support/bounds.ts";
import {
  assertCached,
  coldFile,
  fincore,
  makeCold,
  MiB,
  PAGE,
  tempDirectory,
} from "../support/files.ts";
import { locksOn } from "../support/locks.ts";
import { evaluate, outputAsync, pause, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test("node-tar and a child process leave the cache as it was, also under two guards", async () => {
  using file = coldFile(48 * MiB);
  using out = tempDirectory();
  file.warm(8 * MiB, 10 * MiB);
  await using _outer = await guardCache([file.directory.path, out.path]);
  const guard = await guardCache([file.directory.path, out.path]);
  await tar.c({ file: out.at("all.tar"), cwd: file.directory.path }, ["data.bin"]);
  await outputAsync(["cp", file.path, out.at("copy")]);
  const { droppedPages, reloadedPages: _, ...rest } = await guard.release();
  assertEquals([fincore(out.at("all.tar")), fincore(out.at("copy"))], [0, 0]);
  assertCached(file, [8 * MiB, 10 * MiB]);
  assertBelow(0, droppedPages);
  assertBelow(48 * MiB, fs.statSync(out.at("all.tar")).size);
  assertEquals(rest, {
    stayedPages: 0,
    lostPages: 0,
    sharedFiles: 0,
    unknownFiles: 0,
    unrecordedFiles: 0,
    skippedLinks: 0,
  });
});

test("SQLite backs up its open database, and keeps its locks", async () => {
  using directory = tempDirectory();
  const [path, copy] = [directory.at("app.db"), directory.at("backup.db")];
  const database = new DatabaseSync(path);
  database.exec(
    `CREATE TABLE t (a); INSERT INTO t VALUES (randomblob(${24 * MiB})); PRAGMA journal_mode = WAL`,
  );
  database.prepare("SELECT count(*) FROM t").get();
  makeCold(path);
  const locks = locksOn(path);
  {
    await using _guard = await guardCache(directory.path);
    await backup(database, copy);
    await pause(1200);
  }
  assertEquals([fincore(path), fincore(copy), locksOn(path), locks > 0], [0, 0, locks, true]);
  assertBelow(24 * MiB, fs.statSync(copy).size);
  database.close();
});

test("it drops pages before it is released, and leaves those of a service", async () => {
  using file = coldFile(8 * MiB);
  using served = coldFile(MiB);
  // The service is no child of ours, as it outlives the shell that starts it.
  const script = `sleep 60 < ${served.path} > /dev/null 2>&1 & echo $!`;
  const pid = Number(await outputAsync(["sh", "-c", script]));
  try {
    const guard = await guardCache([file.path, served.path]);
    fs.readFileSync(file.path);
    served.warm();
    await until(() => fincore(file.path) === 0);
    const { sharedFiles } = await guard.release();
    assertPages(fincore(served.path), MiB / PAGE);
    assertEquals(sharedFiles, 1);
  } finally {
    process.kill(pid);
  }
});

test("a guard does not keep the process alive", () => {
  using directory = tempDirectory();
  assertEquals(
    evaluate(`await lib.guardCache("."); return "ended";`, {
      cwd: directory.path,
      timeout: 30_000,
    }),
    "ended",
  );
});

test("bad input is refused, and a path that never comes is reported", async () => {
  using directory = tempDirectory();
  await assertRejects(() => guardCache(7), TypeError, "pass a path");
  await assertRejects(() => guardCache(directory.path, { dropShared: 1 }), TypeError, "dropShared");
  const guard = await guardCache(directory.at("missing"));
  await assertRejects(() => guard.release(), FadviseError, "never came to exist");
});
