// What downloads that are each asked for once do to a web server's popular files. An unchanged server has
// both on the slow disk, and runs in a small memory cgroup.
import { ok } from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { relative } from "node:path";
import process from "node:process";
import { memoryLimit } from "../tests/support/cgroup.ts";
import { KiB, MiB, PAGE, sh } from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { outputAsync, started } from "../tests/support/processes.ts";
import { UNCHANGED } from "./contenders.ts";
import { cachedPagesUnder, coldTree } from "./fixtures.ts";
import { median, printTable } from "./report.ts";

const TRIALS = Number(process.env.ROUNDS ?? 1);
const SMALL = { count: 1000, size: 64 * KiB };
const VIDEOS = { count: 2, size: 24 * MiB };
const DOWNLOADS = { count: 32, size: 32 * MiB };
/** For each download there is a request for one video, and for this share of the small files. */
const SMALL_SHARE = 1 / 8;

function filesOf({ path }) {
  return fs.readdirSync(path, { recursive: true }).filter((name) => name.endsWith(".dat")).sort()
    .map((name) => `${path}/${name}`);
}

/** Returns the files in the order in which they are asked for. Without a seed they take turns. */
function requestsFor([small, videos, downloads], seed) {
  const share = small.length * SMALL_SHARE;
  const visits = downloads.flatMap((download, turn) => [
    [download],
    [videos[turn % videos.length]],
    small.slice(turn * share % small.length).slice(0, share),
  ]);
  if (seed === undefined) return visits.flat();
  const key = (index) => createHash("sha256").update(`${seed} ${index}`).digest().readUInt32LE();
  return [...visits.keys()].sort((a, b) => key(a) - key(b)).flatMap((index) => visits[index]);
}

async function trial(command, disk, trees, seed) {
  using group = memoryLimit(300 * MiB);
  sh("vmtouch", "-qe", disk.path);
  await using server = await started([...group.prefix, ...command]);
  const base = JSON.parse(server.printed.stdout);
  const urls = requestsFor(trees.map(filesOf), seed).map((path) =>
    `${base}/${relative(disk.path, path)}`
  );
  const [readBefore, begin] = [disk.bytesRead(), performance.now()];
  const bytes = await outputAsync([
    "sh",
    "-c",
    `curl -s --noproxy '*' "$@" | wc -c`,
    "sh",
    ...urls,
  ]);
  ok(Number(bytes) > DOWNLOADS.count * (DOWNLOADS.size + VIDEOS.size));
  const popularBytes = SMALL.count * SMALL.size + VIDEOS.count * VIDEOS.size;
  return {
    seconds: (performance.now() - begin) / 1000,
    read: disk.bytesRead() - readBefore,
    cached: (cachedPagesUnder(trees[0].path) + cachedPagesUnder(trees[1].path)) * PAGE /
      popularBytes,
  };
}

export async function downloads() {
  using disk = slowDisk();
  const trees = [SMALL, VIDEOS, DOWNLOADS].map(({ count, size }) =>
    coldTree(count, size, disk.path)
  );
  const rows = [];
  for (const order of ["at random", "in turns"]) {
    for (const [runtime, { bare, preloaded }] of Object.entries(UNCHANGED)) {
      for (const [name, job] of Object.entries({ bare, preloaded })) {
        const results = [];
        while (results.length < TRIALS) {
          const seed = order === "in turns" ? undefined : results.length;
          results.push(await trial(job("server", disk.path), disk, trees, seed));
        }
        const middle = (figure) => median(results.map((result) => result[figure]));
        rows.push({
          "": `${runtime}, ${order}, ${name}`,
          "Popular data cached": `${Math.round(100 * middle("cached"))}%`,
          "Read from the disk": `${Math.round(middle("read") / MiB)} MiB`,
          "Time": `${middle("seconds").toFixed(1)} s`,
        });
      }
    }
  }
  printTable("A server with 110 MiB of popular files, while 1 GiB is downloaded once", rows);
}
