// What a backup does to a live database. PostgreSQL serves a steady load from the slow disk, while
// other files are backed up in the same memory cgroup. With RATE=0, the load is as high as it goes.
import { equal } from "node:assert/strict";
import fs from "node:fs";
import process from "node:process";
import { memoryLimit } from "../tests/support/cgroup.ts";
import { quoted } from "../tests/support/command.ts";
import { fincore, MiB, PAGE, sh, tempDirectory } from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { createDatabase } from "../tests/support/postgres.ts";
import { outputAsync, pause, start } from "../tests/support/processes.ts";
import { PAGECACHE } from "./contenders.ts";
import { downloads } from "./downloads.ts";
import { coldTree } from "./fixtures.ts";
import { median, printTable } from "./report.ts";
import { reuse } from "./reuse.ts";

const TRIALS = Number(process.env.ROUNDS ?? 1);
const QUERIES_PER_SECOND = Number(process.env.RATE ?? 200);
/** Each unit of pgbench's scale is 15 MiB. */
const SCALE = 21;
const BACKUP_BYTES = 1536 * MiB;
/** Queries are timed for this long from the start of the backup, which every backup ends within. */
const SECONDS = 20;

/** Each gives a command that writes the backup to its standard output. */
function backups(path, ownGroup) {
  const tar = ["tar", "cf", "-", "-C", path, "."];
  const files = fs.readdirSync(`${path}/0`).map((name) => `${path}/0/${name}`);
  return {
    "no backup": undefined,
    "tar": tar,
    "nocache tar": ["nocache", ...tar],
    "tar in a cgroup of 64 MiB": [...ownGroup.prefix, ...tar],
    "pagecache run -- tar": [PAGECACHE, "run", "--quiet", path, "--", ...tar],
    "pagecache run --prefetch -- tar": [
      PAGECACHE,
      "run",
      "--quiet",
      "--prefetch",
      path,
      "--",
      ...tar,
    ],
    "pagecache cat": [PAGECACHE, "cat", ...files],
  };
}

async function timeBackup(command, group) {
  const begin = performance.now();
  // tar reads nothing if it finds that its output is /dev/null.
  const bytes = await outputAsync([...group.prefix, "sh", "-c", `${quoted(command)} | wc -c`]);
  equal(Number(bytes) >= BACKUP_BYTES, true);
  return (performance.now() - begin) / 1000;
}

async function trial(database, group, backupPath, backup, cwd) {
  const files = [database.table, database.index];
  sh("vmtouch", "-qe", backupPath, ...files);
  sh(...group.prefix, PAGECACHE, "prefetch", "--quiet", ...files);
  const rate = QUERIES_PER_SECOND > 0 ? [`--rate=${QUERIES_PER_SECOND}`] : [];
  const args = ["--select-only", "--no-vacuum", "--client=2", ...rate, `--time=${SECONDS}`];
  await using clients = start(database.pgbench(...args), { cwd });
  const printed = clients.listen();
  await pause(200);
  const seconds = backup && await timeBackup(backup, group);
  const pages = files.reduce((sum, path) => sum + fs.statSync(path).size / PAGE, 0);
  const cached = files.reduce((sum, path) => sum + fincore(path), 0) / pages;
  await clients.exited;
  return { latency: Number(/latency average = ([\d.]+)/.exec(printed.stdout)[1]), cached, seconds };
}

async function service(fileBytes) {
  using disk = slowDisk();
  using scratch = tempDirectory();
  fs.chmodSync(scratch.path, 0o755);
  const { path } = coldTree(BACKUP_BYTES / fileBytes, fileBytes, disk.path);
  const database = await createDatabase(`${disk.path}/home`, SCALE);
  database.makeCold();
  using group = memoryLimit(450 * MiB);
  using ownGroup = memoryLimit(64 * MiB);
  await using _server = await database.startServer(group.prefix);

  const contenders = Object.entries(backups(path, ownGroup));
  const results = contenders.map(() => []);
  for (let round = 0; round < TRIALS; round++) {
    for (const [index, [, backup]] of contenders.entries()) {
      results[index].push(await trial(database, group, path, backup, scratch.path));
    }
  }
  const load = QUERIES_PER_SECOND > 0 ? `${QUERIES_PER_SECOND} queries a second` : "full load";
  printTable(
    `PostgreSQL at ${load}, during a backup of 1.5 GiB in files of ${fileBytes / MiB} MiB`,
    contenders.map(([name, backup], index) => {
      const all = (figure) => results[index].map((result) => result[figure]);
      const latencies = all("latency").map((ms) => ms.toFixed(2)).join(", ");
      return {
        "": name,
        "Latency": `${median(all("latency")).toFixed(2)} ms (${latencies})`,
        "Database cached": `${Math.round(100 * median(all("cached")))}%`,
        "Backup": backup ? `${median(all("seconds")).toFixed(1)} s` : "",
      };
    }),
  );
}

export const SERVICE = {
  service: () => service(64 * MiB),
  downloads,
  reuse,
};
