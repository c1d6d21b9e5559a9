// A night's backup of a real tree on the slow disk, with names, inodes and pages cold before each run. The
// contests have the form of those in fast_disk.ts. Each time is that of a whole command.
import { equal } from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { ROOT } from "../scripts/setup.js";
import { memoryLimit } from "../tests/support/cgroup.ts";
import { contents, KiB, MiB, sh, tempDirectory } from "../tests/support/files.ts";
import { makeMountCold, slowDisk } from "../tests/support/mounts.ts";
import { BASELINE, PAGECACHE } from "./contenders.ts";
import { cachedPagesUnder, coldTree } from "./fixtures.ts";

/** This project's own `node_modules`, less the executables of the runtimes and compilers. */
export function realTree(use) {
  const disk = use(slowDisk());
  const path = join(disk.path, "node_modules");
  sh("rsync", "-a", "--max-size=10M", `${ROOT}/node_modules/`, path);
  const count = (type) => sh("sh", "-c", `find "$1" -type ${type} | wc -l`, "sh", path);
  return { disk, path, size: `${count("f")} files in ${count("d")} directories` };
}

const guarded = (
  path,
  command = PAGECACHE,
) => [command, "run", "--quiet", "--prefetch", path, "--"];

function withAndWithout(name, path, command, before) {
  return [
    { name, command, before },
    {
      name: `${name}, under \`run --prefetch\``,
      command: [...guarded(path), ...command],
      against: name,
      before,
      check: () => equal(cachedPagesUnder(path), 0),
    },
    ...BASELINE
      ? [{
        name: `${name}, under the baseline`,
        command: [...guarded(path, `${BASELINE}/build/pagecache`), ...command],
        against: name,
        before,
      }]
      : [],
  ];
}

/** Each is a shell script that backs `$1` up into the directory `$2`, where it may have done so before. */
const TOOLS = {
  // tar reads nothing if it finds that its output is /dev/null.
  tar: 'tar cf - --listed-incremental="$2/list" -C "$1" . | wc -c',
  cp: 'cp -au "$1/." "$2"',
  rsync: 'rsync -a "$1/" "$2"',
  restic: `export RESTIC_PASSWORD=x RESTIC_REPOSITORY="$2"
    [ -e "$2/config" ] || restic -q init; restic -q --no-cache backup "$1"`,
  borg: `export BORG_BASE_DIR="$2"
    [ -e "$2/r" ] || borg init -e none "$2/r"; borg create "$2/r::{now:%s%f}" "$1"`,
  rclone: 'rclone --config=/dev/null --quiet --skip-links sync "$1" "$2"',
  ripgrep: 'rg -uuu --count --files-without-match "no such words" "$1" | wc -l',
};
const PLAIN_TAR = 'tar cf - -C "$1" . | wc -c';

function backups(isIncremental) {
  return (use) => {
    const { disk, path, size } = realTree(use);
    const spent = use(tempDirectory());
    const names = (process.env.TOOLS?.split(",") ?? Object.keys(TOOLS))
      .filter((name) => !isIncremental || name !== "ripgrep");
    const contenders = names.flatMap((name) => {
      const target = spent.at(name);
      const script = name === "tar" && !isIncremental ? PLAIN_TAR : TOOLS[name];
      const command = ["sh", "-ec", script, "sh", path, target];
      fs.mkdirSync(target);
      if (isIncremental) sh(...command);
      return withAndWithout(name, path, command, () => {
        if (!isIncremental) sh("find", target, "-mindepth", "1", "-delete");
        sh("sync", "--file-system", target);
        makeMountCold(disk);
      });
    });
    const kind = isIncremental ? "A backup with nothing to do" : "A full backup";
    return { title: `${kind}, of ${size}`, rounds: 1, warmsUp: false, contenders };
  };
}

function status(use) {
  const { disk, path, size } = realTree(use);
  return {
    title: `Measuring ${size}`,
    rounds: 3,
    before: () => makeMountCold(disk),
    contenders: [
      { name: "vmtouch", command: ["vmtouch", "-q", path] },
      {
        name: "pagecache status",
        command: ["time", "-f", "memory %M", PAGECACHE, "status", "--summary", path],
        against: "vmtouch",
      },
    ],
  };
}

function mixedSizes(use) {
  const disk = use(slowDisk());
  const tree = tempDirectory(disk.path);
  tree.write("a/large", contents(0, 16 * MiB));
  for (let i = 0; i < 2500; i++) tree.write(`b/${i}`, contents(0, 4 * KiB));
  const command = ["sh", "-ec", 'tar cf - --sort=name -C "$1" . | wc -c', "sh", tree.path];
  return {
    title: "`tar` of a file of 16 MiB, and then of 2,500 of 4 KiB",
    rounds: 10,
    before: () => makeMountCold(disk),
    contenders: withAndWithout("tar", tree.path, command),
  };
}

function largeFiles(use) {
  const disk = use(slowDisk());
  const { path } = coldTree(4, 96 * MiB, disk.path);
  const target = use(tempDirectory()).path;
  const scripts = { tar: PLAIN_TAR, cp: 'cp -r "$1/." "$2"' };
  return {
    title: "Four files of 96 MiB",
    rounds: 3,
    before: () => makeMountCold(disk),
    contenders: Object.entries(scripts).flatMap(([name, script]) =>
      withAndWithout(name, path, ["sh", "-ec", script, "sh", path, target])
    ),
  };
}

/** `FILES` in the environment gives their number, and `MEMORY` the limit in MiB. */
function manyFiles(use) {
  const { FILES = 300_000, MEMORY = 128 } = process.env;
  const { path } = use(coldTree(Number(FILES), 100));
  const { prefix } = use(memoryLimit(MEMORY * MiB));
  const tar = ["sh", "-ec", PLAIN_TAR, "sh", path];
  return {
    title: `\`tar\` of ${FILES} tiny files in ${MEMORY} MiB, on the fast disk`,
    rounds: 1,
    warmsUp: false,
    before: () => sh("vmtouch", "-qe", path),
    contenders: [{ name: "tar", command: [...prefix, ...tar] }, {
      name: "tar, under `run --prefetch --strict`",
      command: [
        ...prefix,
        PAGECACHE,
        "run",
        "--quiet",
        "--prefetch",
        "--strict",
        path,
        "--",
        ...tar,
      ],
      against: "tar",
      check: () => equal(cachedPagesUnder(path), 0),
    }],
  };
}

export const NIGHT = {
  nightFull: backups(false),
  nightIncremental: backups(true),
  nightStatus: status,
  nightMixed: mixedSizes,
  nightLarge: largeFiles,
  manyFiles,
};
