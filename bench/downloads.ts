// What large downloads do to a web server's popular files. An unchanged express server has both on
// the slow disk, and runs in a small memory cgroup.
import { equal } from "node:assert/strict";
import process from "node:process";
import { memoryLimit } from "../tests/support/cgroup.ts";
import { KiB, MiB, PAGE, sh } from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { outputAsync, pause, started } from "../tests/support/processes.ts";
import { UNCHANGED } from "./contenders.ts";
import { cachedPagesUnder, coldTree } from "./fixtures.ts";
import { median, printTable } from "./report.ts";

const TRIALS = Number(process.env.ROUNDS ?? 3);
const POPULAR = { count: 2000, size: 64 * KiB };
const LARGE = { count: 4, size: 256 * MiB };
const REQUEST_INTERVAL_MS = 10;
/** Requests are timed for this long from the start of the downloads. */
const DURATION_MS = 15_000;

const urlOf = (base, tree, i) =>
  `${base}/${tree.path.split("/").at(-1)}/${Math.floor(i / 100)}/file${i}.dat`;

async function download(base, tree) {
  const begin = performance.now();
  const urls = Array.from({ length: LARGE.count }, (_, i) => urlOf(base, tree, i));
  const bytes = await outputAsync([
    "sh",
    "-c",
    `curl -s --noproxy '*' "$@" | wc -c`,
    "sh",
    ...urls,
  ]);
  equal(Number(bytes), LARGE.count * LARGE.size);
  return (performance.now() - begin) / 1000;
}

/** Returns the mean time of a request. */
async function browse(base, tree) {
  let [requests, totalMs] = [0, 0];
  for (const end = performance.now() + DURATION_MS; performance.now() < end; requests++) {
    const begin = performance.now();
    const response = await fetch(urlOf(base, tree, requests * 7919 % POPULAR.count));
    equal((await response.bytes()).length, POPULAR.size);
    totalMs += performance.now() - begin;
    await pause(REQUEST_INTERVAL_MS);
  }
  return totalMs / requests;
}

async function trial(command, popular, large) {
  using group = memoryLimit(300 * MiB);
  sh("vmtouch", "-qe", popular.path, large.path);
  await using server = await started([...group.prefix, ...command]);
  sh(...group.prefix, "vmtouch", "-qt", popular.path);
  const base = JSON.parse(server.printed.stdout);
  const [latency, seconds] = await Promise.all([browse(base, popular), download(base, large)]);
  const cached = cachedPagesUnder(popular.path) * PAGE / (POPULAR.count * POPULAR.size);
  return { latency, seconds, cached };
}

export async function downloads() {
  using disk = slowDisk();
  const [popular, large] = [POPULAR, LARGE].map(({ count, size }) =>
    coldTree(count, size, disk.path)
  );
  const servers = Object.entries(UNCHANGED.Node).map(([name, job]) => ({
    name,
    command: job("server", disk.path),
    results: [],
  }));
  for (let round = 0; round < TRIALS; round++) {
    for (const { command, results } of servers) results.push(await trial(command, popular, large));
  }
  printTable(
    "express on Node serving 125 MiB of popular files, while 1 GiB is downloaded",
    servers.map(({ name, results }) => {
      const middle = (figure) => median(results.map((result) => result[figure]));
      return {
        "": name,
        "Latency": `${middle("latency").toFixed(2)} ms`,
        "Popular files cached": `${Math.round(100 * middle("cached"))}%`,
        "Downloads": `${middle("seconds").toFixed(1)} s`,
      };
    }),
  );
}
