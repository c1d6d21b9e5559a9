// How much ordinary work reads from the disk, with the preload against without it, in a memory cgroup.
// Each runtime uses its own file functions.
import fs from "node:fs";
import { memoryLimit } from "../tests/support/cgroup.ts";
import { coldFiles, MiB, sh } from "../tests/support/files.ts";
import { output, outputAsync, started } from "../tests/support/processes.ts";
import { seeded } from "../tests/support/random.ts";
import { UNCHANGED } from "./contenders.ts";
import { printTable } from "./report.ts";

const [FILES, FILE_BYTES] = [50, 32 * MiB];
const DOWNLOADS = 240;

/** The file of rank n is asked for in proportion to 1/n. */
function zipfRequests() {
  const random = seeded(1);
  const tickets = Array.from(
    { length: FILES },
    (_, rank) => Array(Math.round(1000 / (rank + 1))).fill(rank),
  ).flat();
  return Array.from({ length: DOWNLOADS }, () => random.pick(tickets));
}

async function downloads(job, path, prefix) {
  await using server = await started([...prefix, ...job("server", path)]);
  const base = JSON.parse(server.printed.stdout);
  const fetched = () =>
    fs.readFileSync(`/proc/${server.pid}/io`, "utf8").match(/^read_bytes: (\d+)/m)[1];
  const before = fetched();
  const urls = zipfRequests().map((name) => `${base}/${name}`);
  await outputAsync(["sh", "-c", `curl -s --noproxy '*' "$@" | wc -c`, "sh", ...urls]);
  return fetched() - before;
}

const passes = (job, path, prefix) => Number(output([...prefix, ...job("passes", path)]));

/** Each is a piece of work, the memory as a share of the files, and the `keep` of the preload. */
const CASES = {
  "Zipf downloads, with memory for 150%": [downloads, 1.5],
  "Zipf downloads, with memory for 60%": [downloads, 0.6],
  "Zipf downloads, with memory for 30%": [downloads, 0.3],
  "Five passes over 40% of the memory": [passes, 2.5],
  "The same with `spare`": [passes, 2.5, "spare"],
  "Five passes over 1.6 times the memory": [passes, 1 / 1.6],
};

export async function reuse() {
  using files = coldFiles(FILES, FILE_BYTES);
  const rows = [];
  for (const [name, [work, share, keep = "reused"]] of Object.entries(CASES)) {
    const row = { "": name };
    for (const [runtime, { bare, preloaded }] of Object.entries(UNCHANGED)) {
      const bytes = [];
      for (const job of [bare, preloaded]) {
        using group = memoryLimit(Math.round(share * FILES * FILE_BYTES));
        sh("vmtouch", "-qe", files.path);
        bytes.push(await work(job, files.path, [...group.prefix, "env", `PAGECACHE_KEEP=${keep}`]));
      }
      row[runtime] = `${(bytes[1] / bytes[0]).toFixed(2)} of ${Math.round(bytes[0] / MiB)} MiB`;
    }
    rows.push(row);
  }
  printTable("Bytes from the disk with the preload against without it, for 1.6 GiB of files", rows);
}
