// A backup of a live database.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { assertAtMost } from "../support/bounds.ts";
import { PAGECACHE, quoted } from "../support/command.ts";
import { cachedPagesUnder, coldFile, fincore, MiB, PAGE, tempDirectory } from "../support/files.ts";
import { createDatabase } from "../support/postgres.ts";
import { outputAsync, pause, start, until } from "../support/processes.ts";
import { assertAtLeast } from "../support/reclaim.ts";
import { on } from "../support/test.ts";

on("bun").slow("a backup under run does not make a warming database colder", [
  "a quiet machine",
  "root",
  "postgres",
  "vmtouch",
], async () => {
  using directory = tempDirectory();
  fs.chmodSync(directory.path, 0o755);
  using archive = coldFile(512 * MiB);
  const database = await createDatabase(directory.at("home"), 10);
  const options = { cwd: directory.path };
  database.makeCold();
  await using _server = await database.startServer();
  const load = ["--select-only", "--no-vacuum", "--client=2", "--rate=300", "--time=120"];
  await using _clients = start(database.pgbench(...load), options);
  await until(() => fincore(database.table) > 100);

  // The reader of the backup sets its pace, at about 50 MiB a second.
  const paths = [database.data, archive.path];
  await using run = start(
    [...PAGECACHE, "run", ...paths, "--", "tar", "cPf", "-", ...paths],
    options,
  );
  run.child.stdout.on("data", (chunk) => {
    run.bytes = (run.bytes ?? 0) + chunk.length;
    if (run.bytes < MiB) return;
    run.bytes = 0;
    run.child.stdout.pause();
    setTimeout(() => run.child.stdout.resume(), 20);
  });
  await until(() => fincore(archive.path) > 0);
  await pause(3000);
  const afterTar = fincore(database.table);
  let least = afterTar;
  let most = afterTar;
  while (run.child.exitCode === null) {
    const cached = fincore(database.table);
    most = Math.max(most, cached);
    least = Math.min(least, cached);
    await pause(100);
  }
  assertEquals([await run.exited, fincore(archive.path)], [[0, null], 0]);
  const pages = fs.statSync(database.table).size / PAGE;
  assert(afterTar < pages / 2, `tar's pages stayed: ${afterTar} of ${pages}`);
  assert(most > afterTar + 500, `the database did not warm up: ${afterTar}, then ${most}`);
  assertAtLeast(least, afterTar);
  assertAtLeast(fincore(database.table), most);
});

on("bun").slow("pg_basebackup leaves the data directory cold with --drop-shared", [
  "root",
  "postgres",
  "vmtouch",
], async () => {
  using directory = tempDirectory();
  fs.chmodSync(directory.path, 0o755);
  const options = { cwd: directory.path };
  const database = await createDatabase(directory.at("home"), 5, { isLogged: true });
  await using _server = await database.startServer();
  const backup = database.client(
    "pg_basebackup",
    "--checkpoint=fast",
    "--format=tar",
    "--wal-method=none",
    "--pgdata=-",
  );
  database.makeCold();
  const before = cachedPagesUnder(database.data);
  const line = `${
    quoted([...PAGECACHE, "run", "--strict", "--drop-shared", database.data, "--", ...backup])
  } | wc -c`;
  const bytes = await outputAsync(["bash", "-c", `set -o pipefail; ${line}`], options);
  assert(Number(bytes) > 70 * MiB, bytes);
  assertEquals(fincore(database.table), 0);
  assertAtMost(cachedPagesUnder(database.data), before + MiB / PAGE);
});
