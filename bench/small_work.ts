// Many small files. The contests have the form of those in fast_disk.ts.
import { equal } from "node:assert/strict";
import fs from "node:fs";
import { KiB, sh } from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { onEach, PAGECACHE } from "./contenders.ts";
import { cachedPagesUnder, coldTree, toNull } from "./fixtures.ts";

const FILE_BYTES = 16 * KiB;

function onSlowDisk(use, title, contendersFor) {
  const { path } = coldTree(2048, FILE_BYTES, use(slowDisk()).path);
  const files = fs.readdirSync(path, { recursive: true }).filter((name) => name.endsWith(".dat"));
  const [peer, ...ours] = contendersFor(files.map((name) => `${path}/${name}`), path);
  const terms = { against: peer.name, check: () => equal(cachedPagesUnder(path), 0) };
  return {
    title: `${title} 2,048 files of 16 KiB from the slow disk`,
    before: () => sh("vmtouch", "-qe", path),
    contenders: [peer, ...ours.map((contender) => ({ ...contender, ...terms }))],
  };
}

function reading(use) {
  return onSlowDisk(use, "Reading", (files, tree) => [
    { name: "cat", command: toNull("cat", ...files) },
    { name: "pagecache cat", command: toNull(PAGECACHE, "cat", ...files) },
    ...onEach((runtime, job) =>
      ["readUncached", "readFile"].map((how) => ({
        name: `${runtime} \`${how}\`, 64 at a time`,
        command: job("manyAtATime", how, tree),
      }))
    ),
  ]);
}

function cachedFiles(use) {
  const { path } = use(coldTree(10_000, FILE_BYTES));
  const pairs = [["fs.promises.readFile", "readFile"], ["fs.createReadStream", "readUncached"]];
  return {
    title: "10,000 cached files of 16 KiB, in turn",
    before: () => sh("vmtouch", "-qt", path),
    check: ({ bytes }) => equal(bytes, 10_000 * FILE_BYTES),
    contenders: onEach((runtime, job) =>
      pairs.flatMap(([theirs, ours]) => {
        const against = `${runtime} \`${theirs}\``;
        return [
          { name: against, command: job("cachedFiles", theirs, path) },
          { name: `${runtime} \`${ours}\``, command: job("cachedFiles", ours, path), against },
        ];
      })
    ),
  };
}

export const SMALL_WORK = { cachedFiles };
export const SMALL_WORK_ON_SLOW_DISK = { slowSmallReads: reading };
