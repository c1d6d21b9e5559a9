// Snapshots and run. The contests have the form of those in fast_disk.ts.
import { equal, match } from "node:assert/strict";
import fs from "node:fs";
import {
  coldFile,
  fincore,
  GiB,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../tests/support/files.ts";
import { PAGECACHE } from "./contenders.ts";
import { assertLoaded, cachedPagesUnder, coldTree, removeFully } from "./fixtures.ts";

function snapshot(use) {
  const { path } = use(coldTree(100_000, KiB));
  const to = use(tempDirectory()).at("snapshot");
  return {
    title: "A snapshot of 100,000 files",
    contenders: [
      { name: "vmtouch", command: ["vmtouch", path] },
      {
        name: "pagecache snapshot",
        command: [PAGECACHE, "snapshot", path, "-o", to],
        against: "vmtouch",
        check: () => match(fs.readFileSync(to, "utf8"), /\nend 100000 0\n$/),
      },
    ],
  };
}

/** One run in each `step` of a file, at a place that varies. */
function scatteredSnapshot({ path, directory }, size, step, run) {
  const ranges = Array.from(
    { length: size / step },
    (_, i) => `${i * step + i * 7 % 3 * run} ${run}\n`,
  );
  const text = `pagecache-snapshot 1\nfile ${size} "${path}"\n${
    ranges.join("")
  }end 1 ${ranges.length}\n`;
  return directory.write(`${step}.snapshot`, text);
}

function restore(use) {
  const file = use(coldFile(GiB));
  return {
    title: "Restoring a quarter of a cold 1 GiB file, in runs of 256 KiB",
    before: () => makeCold(file.path),
    contenders: [
      { name: "vmtouch -t of all", command: ["vmtouch", "-t", file.path] },
      {
        name: "pagecache restore",
        command: [PAGECACHE, "restore", scatteredSnapshot(file, GiB, MiB, 256 * KiB)],
        against: "vmtouch -t of all",
        check: () => assertLoaded(fincore(file.path), GiB / 4 / PAGE),
      },
    ],
  };
}

function run(use) {
  const { path } = use(coldTree(1000, MiB));
  const out = use(tempDirectory());
  const tar = ["tar", "cf", out.at("all.tar"), "-C", path, "."];
  return {
    title: "`tar` of 1,000 cold files of 1 MiB, to a file",
    before() {
      removeFully(out.at("all.tar"), out.path);
      sh("vmtouch", "-qe", path);
    },
    check: () => equal(fs.statSync(out.at("all.tar")).size > 1000 * MiB, true),
    contenders: [
      { name: "nocache tar", command: ["nocache", ...tar] },
      {
        name: "pagecache run",
        command: [PAGECACHE, "run", path, out.path, "--", ...tar],
        against: "nocache tar",
        check: () => equal(cachedPagesUnder(path) + cachedPagesUnder(out.path), 0),
      },
    ],
  };
}

function runPeak(use) {
  const { path } = use(coldTree(96, 8 * MiB));
  // It finds nothing, which is status 1.
  const grep = ["sh", "-c", 'grep -rF "no such words" "$1"; test $? = 1', "sh", path];
  return {
    title: "`grep -r` of 768 MiB in cold files of 8 MiB",
    directory: path,
    before: () => sh("vmtouch", "-qe", path),
    contenders: [
      { name: "grep", command: grep },
      {
        name: "pagecache run",
        command: [PAGECACHE, "run", path, "--", ...grep],
        against: "grep",
        check: () => equal(cachedPagesUnder(path), 0),
      },
    ],
  };
}

export const SNAPSHOTS_AND_RUN = { snapshot, restore, run, runPeak };
