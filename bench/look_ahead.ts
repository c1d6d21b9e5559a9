// The places where look-ahead could lose. The contests have the form of those in fast_disk.ts.
import { equal, ok } from "node:assert/strict";
import { spawn } from "node:child_process";
import fs from "node:fs";
import { availableParallelism } from "node:os";
import { coldFile, contents, fincore, GiB, makeCold, MiB, sh } from "../tests/support/files.ts";
import { bucket, slowDisk } from "../tests/support/mounts.ts";
import { PAGECACHE } from "./contenders.ts";
import { toNull } from "./fixtures.ts";

function onBucket(use) {
  const mount = use(bucket());
  fs.writeFileSync(`${mount.backing}/data`, contents(0, 96 * MiB));
  let seeksBefore;
  return {
    title: "Reading 96 MiB from rclone's mount",
    before: () => seeksBefore = mount.seeks(),
    check: (result) => result.note = `${mount.seeks() - seeksBefore} seeks`,
    contenders: [
      { name: "cat", command: toNull("cat", `${mount.path}/data`) },
      {
        name: "pagecache cat",
        command: toNull(PAGECACHE, "cat", `${mount.path}/data`),
        against: "cat",
      },
    ],
  };
}

function prefetching(title, disk, size, cachedBytes) {
  const { path } = coldFile(size, disk.path);
  let readBefore;
  return {
    title,
    before() {
      makeCold(path);
      sh(PAGECACHE, "prefetch", "--quiet", `--length=${cachedBytes}`, path);
      readBefore = disk.bytesRead();
    },
    // The device is asked, as DAMON can take a third of so large a file before it is counted.
    check: () => ok(disk.bytesRead() - readBefore >= size - cachedBytes, "too little was read"),
    contenders: [
      { name: "cat", command: toNull("cat", path) },
      { name: "pagecache prefetch", command: [PAGECACHE, "prefetch", path], against: "cat" },
    ],
  };
}

function withBusyCores(use) {
  const { path, directory } = use(coldFile(GiB));
  const spinners = Array.from(
    { length: 2 * availableParallelism() },
    () => spawn("sh", ["-c", "while :; do :; done"]),
  );
  use({ [Symbol.dispose]: () => spinners.forEach((spinner) => spinner.kill()) });
  const log = directory.at("calls");
  const traced = ["strace", "-fqq", "--seccomp-bpf", "--trace=fadvise64", "-o", log];
  return {
    title: "Reading 1 GiB from the fast disk while the cores are busy",
    before: () => makeCold(path),
    check(result) {
      result.note = `${fs.readFileSync(log, "utf8").split("WILLNEED").length - 1} WILLNEED`;
      equal(fincore(path), 0);
    },
    contenders: [{ name: "pagecache cat", command: toNull(...traced, PAGECACHE, "cat", path) }],
  };
}

export const LOOK_AHEAD = {
  bucket: onBucket,
  busyCores: withBusyCores,
  largeReadahead(use) {
    const disk = use(slowDisk({ requestKiB: 1024, readaheadKiB: 4096 }));
    return prefetching(
      "Loading 1.5 GiB from a slow disk with 4 MiB of readahead",
      disk,
      1536 * MiB,
      0,
    );
  },
  cachedStart: (use) =>
    prefetching(
      "Loading 512 MiB from the slow disk, with 128 MiB of its start cached",
      use(slowDisk()),
      512 * MiB,
      128 * MiB,
    ),
};
