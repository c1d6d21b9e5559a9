// Work on a device like a cloud volume. The contests have the form of those in fast_disk.ts.
// DELAY_MS, REQUEST_KIB and READAHEAD_KIB in the environment make it another device.
import { equal, match } from "node:assert/strict";
import fs from "node:fs";
import process from "node:process";
import {
  coldFile,
  fincore,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { onBun, onEach, PAGECACHE } from "./contenders.ts";
import { assertLoaded, cachedPagesUnder, coldTree, removeFully, toNull } from "./fixtures.ts";

const SIZE = 512 * MiB;

const DEVICE = {
  delayMs: Number(process.env.DELAY_MS ?? 2),
  requestKiB: Number(process.env.REQUEST_KIB ?? 256),
  readaheadKiB: Number(process.env.READAHEAD_KIB ?? 128),
};

const onDevice = (title) =>
  `${title}, at ${DEVICE.delayMs} ms for each request of ${DEVICE.requestKiB} KiB, ` +
  `with ${DEVICE.readaheadKiB} KiB of readahead`;

/** `warm` brings in whatever part of the file is to be cached before each run. */
function loading(use, title, warm = () => {}) {
  const file = coldFile(SIZE, use(slowDisk(DEVICE)).path);
  const { path } = file;
  const snapshot = use(tempDirectory())
    .write("snapshot", `pagecache-snapshot 1\nfile ${SIZE} "${path}"\n0 ${SIZE}\nend 1 1\n`);
  const loads = { against: "cat", check: () => assertLoaded(fincore(path), SIZE / PAGE) };
  return {
    title: onDevice(title),
    before() {
      makeCold(path);
      warm(file);
    },
    contenders: [
      { name: "cat", command: toNull("cat", path) },
      { name: "pagecache prefetch", command: [PAGECACHE, "prefetch", path], ...loads },
      { name: "pagecache restore", command: [PAGECACHE, "restore", snapshot], ...loads },
      { name: "Bun `lockPages`", command: onBun("lockPages", path), ...loads },
      {
        name: "Bun `prefetch` of a descriptor",
        command: onBun("prefetchDescriptor", path),
        ...loads,
      },
      { name: "pagecache cat", command: toNull(PAGECACHE, "cat", path), against: "cat" },
      {
        name: "direct reads of 16 MiB",
        command: ["dd", `if=${path}`, "of=/dev/null", "bs=16M", "iflag=direct"],
        against: "cat",
      },
    ],
  };
}

function warmEveryOtherPart(file) {
  for (let start = 0; start < SIZE; start += 6 * MiB) {
    sh(PAGECACHE, "prefetch", "-q", `--offset=${start}`, `--length=${3 * MiB}`, file.path);
  }
}

function reading(use) {
  const { path } = coldFile(SIZE, use(slowDisk(DEVICE)).path);
  return {
    title: onDevice("Reading 512 MiB"),
    before: () => makeCold(path),
    check: ({ bytes }) => equal(bytes, SIZE),
    contenders: onEach((runtime, job) => {
      const against = `${runtime} \`createReadStream\``;
      return [{ name: against, command: job("createReadStream", path) }, {
        name: `${runtime} \`readUncached\``,
        command: job("readUncached", path),
        against,
        check: () => equal(fincore(path), 0),
      }];
    }),
  };
}

function copying(use, isOntoSlowDisk) {
  const [slow, fast] = [use(slowDisk(DEVICE)).path, use(tempDirectory()).path];
  const [fromDirectory, toDirectory] = isOntoSlowDisk ? [fast, slow] : [slow, fast];
  const { path } = coldFile(SIZE, fromDirectory);
  const to = `${toDirectory}/copy`;
  const peer = isOntoSlowDisk
    ? { name: "cp, then sync", command: ["sh", "-c", 'cp "$1" "$2" && sync "$2"', "sh", path, to] }
    : { name: "cp", command: ["cp", path, to] };
  const args = isOntoSlowDisk ? ["copy", "--sync"] : ["copy"];
  return {
    title: onDevice(`Copying 512 MiB ${isOntoSlowDisk ? "onto" : "from"} the slow disk`),
    before() {
      removeFully(to, toDirectory);
      makeCold(path);
    },
    check: () => equal(fs.statSync(to).size, SIZE),
    contenders: [peer, {
      name: `pagecache ${args.join(" ")}`,
      command: [PAGECACHE, ...args, path, to],
      against: peer.name,
      check: () => equal(fincore(path) + fincore(to), 0),
    }],
  };
}

function prefetchingTree(use, title, sizes) {
  const disk = use(slowDisk(DEVICE)).path;
  const trees = sizes.map(([count, size]) => coldTree(count, size, disk).path);
  const pages = sizes.reduce((sum, [count, size]) => sum + count * size / PAGE, 0);
  return {
    title: onDevice(title),
    before: () => sh("vmtouch", "-qe", ...trees),
    check: () => assertLoaded(cachedPagesUnder(disk), pages),
    contenders: [
      { name: "vmtouch -t", command: ["vmtouch", "-t", ...trees] },
      {
        name: "pagecache prefetch",
        command: [PAGECACHE, "prefetch", "--summary", ...trees],
        against: "vmtouch -t",
      },
    ],
  };
}

function coldStatus(use) {
  const disk = use(slowDisk(DEVICE));
  const { path } = coldTree(20_000, KiB, disk.path);
  return {
    title: onDevice("The status of 20,000 files whose inodes are cold"),
    before() {
      sh("umount", disk.path);
      sh("blockdev", "--flushbufs", disk.device);
      sh("mount", "-o", "noatime", disk.device, disk.path);
    },
    check: ({ stdout }) => match(stdout, /Files: 20000\n| 20,000 files/),
    contenders: [
      { name: "vmtouch", command: ["vmtouch", path] },
      {
        name: "pagecache status",
        command: [PAGECACHE, "status", "--summary", path],
        against: "vmtouch",
      },
    ],
  };
}

const MEDIUM_FILES = [4, 8, 12, 16, 32].map((mebibytes) => [4, mebibytes * MiB]);

export const SLOW_DISK = {
  slowLoad: (use) => loading(use, "Loading 512 MiB"),
  slowPartial: (use) => loading(use, "Loading 512 MiB that is half cached", warmEveryOtherPart),
  slowRead: reading,
  slowCopyFrom: (use) => copying(use, false),
  slowCopyOnto: (use) => copying(use, true),
  slowSmallFiles: (use) =>
    prefetchingTree(use, "Loading 2,048 files of 16 KiB", [[2048, 16 * KiB]]),
  slowMediumFiles: (use) => prefetchingTree(use, "Loading 20 files of 4 to 32 MiB", MEDIUM_FILES),
  slowStatus: coldStatus,
};
