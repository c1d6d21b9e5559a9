// Work on a device like a cloud volume. The contests have the form of those in fast_disk.ts.
// DELAY_MS, REQUEST_KIB and READAHEAD_KIB in the environment make it another device.
import { equal } from "node:assert/strict";
import fs from "node:fs";
import process from "node:process";
import { coldFile, fincore, makeCold, MiB, PAGE, tempDirectory } from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { onEach, PAGECACHE } from "./contenders.ts";
import { assertLoaded, removeFully, toNull } from "./fixtures.ts";

const SIZE = 512 * MiB;

const DEVICE = {
  delayMs: Number(process.env.DELAY_MS ?? 2),
  requestKiB: Number(process.env.REQUEST_KIB ?? 256),
  readaheadKiB: Number(process.env.READAHEAD_KIB ?? 128),
};

const onDevice = (title) =>
  `${title}, at ${DEVICE.delayMs} ms for each request of ${DEVICE.requestKiB} KiB, ` +
  `with ${DEVICE.readaheadKiB} KiB of readahead`;

function loading(use) {
  const { path } = coldFile(SIZE, use(slowDisk(DEVICE)).path);
  const loads = { against: "cat", check: () => assertLoaded(fincore(path), SIZE / PAGE) };
  return {
    title: onDevice("Loading 512 MiB"),
    before: () => makeCold(path),
    contenders: [
      { name: "cat", command: toNull("cat", path) },
      { name: "pagecache prefetch", command: [PAGECACHE, "prefetch", path], ...loads },
      { name: "pagecache cat", command: toNull(PAGECACHE, "cat", path), against: "cat" },
      {
        name: "direct reads of 16 MiB",
        command: ["dd", `if=${path}`, "of=/dev/null", "bs=16M", "iflag=direct"],
        against: "cat",
      },
    ],
  };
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

export const SLOW_DISK = {
  slowLoad: loading,
  slowRead: reading,
  slowCopyFrom: (use) => copying(use, false),
  slowCopyOnto: (use) => copying(use, true),
};
