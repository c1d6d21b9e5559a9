// `run --prefetch` around programs that are not changed. The contests have the form of those in
// fast_disk.ts. Each time is that of a whole `run`, with its first walk and its last drop.
import { equal, ok } from "node:assert/strict";
import fs from "node:fs";
import { contents, KiB, MiB, sh, tempDirectory } from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { onEach, PAGECACHE } from "./contenders.ts";
import { cachedPagesUnder, coldTree } from "./fixtures.ts";

/** Cold files of up to `maxBytes`. `directoryOf` gives the place of each. */
function mixedTree(parent, count, maxBytes, directoryOf) {
  const tree = tempDirectory(parent);
  const sizes = Array.from({ length: count }, (_, i) => 1 + i * 104_729 % maxBytes);
  const files = sizes.map((size, i) =>
    tree.write(`${directoryOf(i)}/${(i * 7919 % 100_003).toString(36)}.dat`, contents(0, size))
  );
  sh("sync", "--file-system", tree.path);
  return { ...tree, files };
}

const smallFiles = (parent) => mixedTree(parent, 4000, 128 * KiB, (i) => `${i % 20}/${i % 300}`);

/** Each is a shell script. Its `$1` is the tree, and its `$2` an empty directory. */
const PROGRAMS = {
  // tar reads nothing if it finds that its output is /dev/null.
  tar: 'tar cf - -C "$1" . | wc -c',
  "cp -r": 'cp -r "$1" "$2"',
  "find, xargs cksum": 'find "$1" -type f -print0 | xargs -0 cksum | wc -l',
  "rsync -a": 'rsync -a "$1/" "$2"',
};
const BACKUP_TOOLS = {
  restic:
    'export RESTIC_PASSWORD=x RESTIC_REPOSITORY="$2"; restic -q init && restic -q --no-cache backup "$1"',
  borg: 'export BORG_BASE_DIR="$2"; borg init -e none "$2/r" && borg create "$2/r::a" "$1"',
};

const WRAPPERS = {
  bare: () => [],
  run: (path) => [PAGECACHE, "run", "--quiet", path, "--"],
  "run --prefetch": (path) => [PAGECACHE, "run", "--quiet", "--prefetch", path, "--"],
};

/** The note of a run gives what it read from the disk. */
function contest(use, { title, disk, tree: { path }, programs, peer = "bare", prepare }) {
  const spent = use(tempDirectory());
  const target = spent.at("target");
  let readBefore;
  return {
    title,
    rounds: 3,
    before() {
      sh("rm", "-rf", target);
      fs.mkdirSync(target);
      prepare?.(target);
      sh("sync", "--file-system", target);
      sh("vmtouch", "-qe", path);
      readBefore = disk?.bytesRead();
    },
    check: (result) =>
      result.note = disk && `${Math.round((disk.bytesRead() - readBefore) / MiB)} MiB`,
    contenders: Object.entries(programs).flatMap(([program, script]) =>
      [peer, "run --prefetch"].map((wrapper) => ({
        name: `${program}: ${wrapper}`,
        command: [...WRAPPERS[wrapper](path), "sh", "-ec", script, "sh", path, target],
        against: wrapper === peer ? undefined : `${program}: ${peer}`,
        check: () => wrapper === "bare" || equal(cachedPagesUnder(path), 0),
      }))
    ),
  };
}

function onSlowDisk(title, makeTree, programs) {
  return (use) => {
    const disk = use(slowDisk());
    return contest(use, {
      title: `${title}, on the slow disk`,
      disk,
      tree: makeTree(disk.path),
      programs,
    });
  };
}

function incremental(use) {
  const disk = use(slowDisk());
  const tree = smallFiles(disk.path);
  const last = use(tempDirectory());
  sh("rsync", "-a", `${tree.path}/`, last.path);
  for (const file of tree.files.filter((_, i) => i % 97 === 0)) fs.appendFileSync(file, "new");
  sh("sync", "--file-system", tree.path);
  return contest(use, {
    title: "An `rsync` in which 1% of 4,000 files have changed, on the slow disk",
    disk,
    tree,
    programs: { "rsync -a": PROGRAMS["rsync -a"] },
    peer: "run",
    prepare: (target) => sh("cp", "-al", `${last.path}/.`, target),
  });
}

function randomOrder(use) {
  const disk = use(slowDisk());
  const tree = smallFiles(disk.path);
  const list = use(tempDirectory())
    .write("list", tree.files.map((_, i) => tree.files[i * 1237 % tree.files.length]).join("\n"));
  return contest(use, {
    title: "4,000 files in a random order, on the slow disk",
    disk,
    tree,
    programs: { cksum: `xargs cksum < ${list} | wc -l` },
    peer: "run",
  });
}

function onFastDisk(title, makeTree, programs) {
  return (use) => {
    const terms = {
      title: `${title}, on the fast disk`,
      tree: use(makeTree()),
      programs,
      peer: "run",
    };
    return { ...contest(use, terms), rounds: 7 };
  };
}

/** Times `tar` of trees of one shape, with the peak memory of `run`. */
function shapes(use) {
  const disk = use(slowDisk());
  const trees = {
    "10,000 files in 100 directories": [10_000, (i) => i % 100],
    "10,000 files in one directory": [10_000, () => "."],
    "10,000 files in 500 levels": [10_000, (i) => "d/".repeat(1 + i % 500)],
    "100,000 files in 1,000 directories": [100_000, (i) => i % 1000],
  };
  return {
    title: "`run --prefetch` around `tar` of files of up to 8 KiB, on the slow disk",
    rounds: 1,
    contenders: Object.entries(trees).map(([name, [count, directoryOf]]) => {
      const { path } = mixedTree(disk.path, count, 8 * KiB, directoryOf);
      const run = [...WRAPPERS["run --prefetch"](path), "sh", "-ec", PROGRAMS.tar, "sh", path];
      return {
        name,
        command: ["time", "-f", "memory %M", ...run],
        before: () => sh("vmtouch", "-qe", path),
        check: () => equal(cachedPagesUnder(path), 0),
      };
    }),
  };
}

function guardedTar(use) {
  const { path } = smallFiles(use(slowDisk()).path);
  return {
    title: "node-tar of 4,000 files inside `guardCache`, on the slow disk",
    rounds: 3,
    before: () => sh("vmtouch", "-qe", path),
    check: ({ bytes }) => ok(bytes > 200 * MiB && cachedPagesUnder(path) === 0),
    contenders: onEach((runtime, job) => [
      { name: runtime, command: job("guardedTar", path) },
      {
        name: `${runtime}, \`prefetch\``,
        command: job("guardedTar", path, "prefetch"),
        against: runtime,
      },
    ]),
  };
}

const largeFiles = (parent) => coldTree(4, 96 * MiB, parent);

export const RUN_PREFETCH = {
  aheadSmall: onSlowDisk("4,000 files of up to 128 KiB", smallFiles, PROGRAMS),
  aheadLarge: onSlowDisk("Four files of 96 MiB", largeFiles, { tar: PROGRAMS.tar }),
  aheadTools: onSlowDisk("4,000 files of up to 128 KiB", smallFiles, BACKUP_TOOLS),
  aheadGuard: guardedTar,
  aheadIncremental: incremental,
  aheadRandom: randomOrder,
  aheadFastSmall: onFastDisk("4,000 files of up to 128 KiB", smallFiles, PROGRAMS),
  aheadFastLarge: onFastDisk("Four files of 96 MiB", largeFiles, { tar: PROGRAMS.tar }),
  aheadShapes: shapes,
};
