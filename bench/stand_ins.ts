// The functions that stand in for node:fs, each against its namesake. The contests have the form of
// those in fast_disk.ts.
import { equal } from "node:assert/strict";
import fs from "node:fs";
import {
  coldFile,
  fincore,
  GiB,
  KiB,
  makeCold,
  MiB,
  sh,
  tempDirectory,
} from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { onEach } from "./contenders.ts";
import { cachedPagesUnder, coldTree, removeFully } from "./fixtures.ts";

const FILES = 20_000;

/** `check` is for our side alone. */
function namesakes(task, args, check) {
  return onEach((runtime, job) => {
    const against = `${runtime}, node:fs`;
    return [
      { name: against, command: job(task, "theirs", ...args) },
      { name: `${runtime}, ours`, command: job(task, "ours", ...args), against, check },
    ];
  });
}

function reading(title, { path }, size) {
  return {
    title,
    before: () => makeCold(path),
    check: ({ bytes }) => equal(bytes, size),
    contenders: namesakes("fsRead", [path], () => equal(fincore(path), 0)),
  };
}

function writing(use) {
  const { path, directory } = use(coldFile(0));
  return {
    title: "`createWriteStream` of 1 GiB in chunks of 64 KiB, with `flush`",
    before: () => removeFully(path, directory.path),
    check: () => equal(fs.statSync(path).size, GiB),
    contenders: namesakes("fsWrite", [path, GiB], () => equal(fincore(path), 0)),
  };
}

function readingWhole(use) {
  const { path } = use(coldTree(FILES, 16 * KiB));
  return {
    title: "`readFileSync` of 20,000 cached files of 16 KiB",
    before: () => sh("vmtouch", "-qt", path),
    check: ({ bytes }) => equal(bytes, FILES * 16 * KiB),
    contenders: namesakes(
      "fsReadFileSync",
      [path],
      () => equal(cachedPagesUnder(path) > 0, true),
    ),
  };
}

function writingSmall(use) {
  const spent = use(tempDirectory());
  const directory = spent.at("files");
  fs.mkdirSync(directory);
  return {
    title: "`writeFile` of 2,000 files of 16 KiB, in turn",
    before() {
      // The last run's files are not removed yet, as ext4 steps over freshly freed inodes for each new file.
      fs.renameSync(directory, fs.mkdtempSync(spent.at("run")));
      fs.mkdirSync(directory);
      sh("sync", "--file-system", directory);
    },
    check: () => equal(sh("sh", "-c", 'cat "$1"/* | wc -c', "sh", directory), `${2000 * 16 * KiB}`),
    contenders: namesakes("fsWriteFiles", [directory], () => equal(cachedPagesUnder(directory), 0)),
  };
}

function streamingSmall(use) {
  const { path } = use(coldTree(2000, 16 * KiB));
  return {
    title: "`createReadStream` of 2,000 cold files of 16 KiB, in turn",
    before: () => sh("vmtouch", "-qe", path),
    check: ({ bytes }) => equal(bytes, 2000 * 16 * KiB),
    contenders: namesakes("fsSmallStreams", [path], () => equal(cachedPagesUnder(path), 0)),
  };
}

export const STAND_INS = {
  fsSmallWrites: writingSmall,
  fsSmallStreams: streamingSmall,
  fsRead: (use) => reading("`createReadStream` of a cold 1 GiB file", use(coldFile(GiB)), GiB),
  fsWrite: writing,
  fsCachedSync: readingWhole,
};

export const STAND_INS_ON_SLOW_DISK = {
  fsSlowRead: (use) =>
    reading(
      "`createReadStream` of 512 MiB on the slow disk",
      coldFile(512 * MiB, use(slowDisk()).path),
      512 * MiB,
    ),
};
