import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { toFileUrl } from "@std/path";
import { copyUncached, FadviseError } from "../../mod.ts";
import { assertAtMost } from "../support/bounds.ts";
import {
  assertCached,
  coldFile,
  contents,
  DISK,
  fincore,
  handlesOf,
  isOn,
  MiB,
  opened,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import { loopDevice, overlay, smallDisk } from "../support/mounts.ts";
import { evaluate, failing, start, traced } from "../support/processes.ts";
import { test } from "../support/test.ts";

const names = (path) => fs.readdirSync(path).sort();
const text = (path) => fs.readFileSync(path, "utf8");
const copying = (from, to) => `return failure(() => lib.copyUncached("${from}", "${to}"));`;

test("copyUncached() copies the bytes and the mode, and leaves the cache as it was", async () => {
  const size = 40 * MiB + 1;
  using file = coldFile(size);
  file.warm(8 * MiB, 9 * MiB);
  fs.chmodSync(file.path, 0o777);
  const [copy, seen] = [file.directory.at("copy"), []];
  assertEquals(
    await copyUncached(file.path, toFileUrl(copy), { onProgress: (p) => seen.push(p) }),
    size,
  );
  assertCached(file, [8 * MiB, 9 * MiB]);
  assertEquals([fincore(copy), fs.statSync(copy).mode & 0o7777], [0, 0o777]);
  assertEquals([seen.length > 1 || isOn("xfs", "btrfs"), seen.at(-1)], [true, {
    done: size,
    total: size,
  }]);
  assertEquals([names(file.directory.path), handlesOf(file.directory.path)], [
    ["copy", "data.bin"],
    0,
  ]);
  sh("cmp", file.path, copy);
});

for (const [where, needs, mount] of [["", [], () => null], [" on overlayfs", ["root"], overlay]]) {
  test.slow(
    `a 512 MiB copy${where} never has over 64 MiB of either file cached`,
    needs,
    async () => {
      using mounted = mount();
      using file = coldFile(512 * MiB, mounted?.path);
      const copy = file.directory.at("copy");
      // An open file is written, where a path might share the source's extents.
      using to = isOn("xfs", "btrfs") ? opened(copy, "w") : null;
      const peak = await peakFootprint(
        file.directory.path,
        () => copyUncached(file.path, to?.fd ?? copy),
      );
      assert(peak > 0 && peak <= 64, `${peak} MiB`);
      assertEquals([fincore(file.path), fincore(copy)], [0, 0]);
      sh("cmp", file.path, copy);
    },
  );
}

test(
  "holes stay holes, at the start, between data and at the end",
  ["the usual cache"],
  async () => {
    for (
      const regions of [[], [[0, PAGE]], [[MiB, 3 * MiB], [200 * MiB, 206 * MiB]], [[
        255 * MiB,
        256 * MiB,
      ]]]
    ) {
      using file = coldFile(0);
      fs.truncateSync(file.path, 256 * MiB);
      for (const region of regions) file.warm(...region);
      const copy = file.directory.at("copy");
      assertEquals(await copyUncached(file.path, copy), 256 * MiB);
      assertCached(file, ...regions);
      assertAtMost(fs.statSync(copy).blocks, fs.statSync(file.path).blocks);
      sh("cmp", file.path, copy);
    }
  },
);

test("an open destination gets zeros for holes where it has data, and both positions move", async () => {
  using file = coldFile(PAGE);
  fs.truncateSync(file.path, 2 * MiB);
  using other = warmFile(3 * MiB);
  using from = opened(file.path);
  using to = opened(other.path, "r+");
  assertEquals(await copyUncached(from.fd, to.fd), 2 * MiB);
  sh("cmp", `--bytes=${2 * MiB}`, file.path, other.path);
  const next = contents(0, 8);
  assertEquals([fs.readSync(from.fd, next), fs.readSync(to.fd, next)], [0, 8]);
  assertEquals(next, contents(2 * MiB, 2 * MiB + 8));
});

test("a symbolic link stays, and its target is replaced or made", async () => {
  using file = warmFile(PAGE);
  const { directory } = file;
  fs.linkSync(directory.write("deep/old", "old"), directory.at("hard"));
  for (const name of ["old", "new"]) {
    fs.symlinkSync(`deep/${name}`, directory.at(`to-${name}`));
    await copyUncached(file.path, directory.at(`to-${name}`));
    assert(fs.lstatSync(directory.at(`to-${name}`)).isSymbolicLink());
    sh("cmp", file.path, directory.at("deep", name));
  }
  assertEquals(text(directory.at("hard")), "old");
});

test("a copy onto the same file is refused, by any name", async () => {
  using file = warmFile(PAGE);
  fs.linkSync(file.path, file.directory.at("hard"));
  fs.symlinkSync(file.path, file.directory.at("soft"));
  using appending = opened(file.path, "a");
  for (
    const to of [file.path, file.directory.at("hard"), file.directory.at("soft"), appending.fd]
  ) {
    await assertRejects(() => copyUncached(file.path, to), FadviseError, "same file");
  }
  assertEquals(fs.readFileSync(file.path), contents(0, PAGE));
});

test("an abort or a failure leaves the old destination whole, and no temporary file", async () => {
  using file = coldFile(64 * MiB);
  using directory = tempDirectory();
  const old = directory.write("old", "old");
  const controller = new AbortController();
  const options = {
    signal: controller.signal,
    onProgress: () => controller.abort(new Error("stop")),
  };
  await assertRejects(() => copyUncached(file.path, old, options), Error, "stop");
  const missing = await assertRejects(
    () => copyUncached(directory.at("missing"), old),
    FadviseError,
  );
  assertEquals([missing.code, missing.path], ["ENOENT", directory.at("missing")]);
  await assertRejects(() => copyUncached(file.directory.path, old), FadviseError, "EISDIR");
  await assertRejects(() => copyUncached(file.path, directory.path), FadviseError, "EISDIR");
  const nowhere = await assertRejects(
    () => copyUncached(file.path, directory.at("no/x")),
    FadviseError,
  );
  assertEquals([nowhere.code, nowhere.path], ["ENOENT", directory.at("no/x")]);
  assertEquals([names(directory.path), text(old), fincore(file.path)], [["old"], "old", 0]);
});

test("a full disk is a loud failure, with the old destination whole", ["root"], async () => {
  using disk = smallDisk(32 * MiB);
  using file = coldFile(64 * MiB);
  using directory = tempDirectory(disk.path);
  const old = directory.write("old", "old");
  await assertRejects(() => copyUncached(file.path, old), FadviseError, "ENOSPC");
  assertEquals([names(directory.path), text(old)], [["old"], "old"]);
});

test("sync_file_range giving EIO fails a copy, and ENOSYS does not", ["cc", "cachestat"], () => {
  using file = coldFile(32 * MiB, DISK); // Not beside the copy, which might share its extents.
  using directory = tempDirectory();
  const copy = directory.write("copy", "old");
  const under = (call, code) => evaluate(copying(file.path, copy), { prefix: failing(call, code) });
  assertEquals([under("sync_file_range", "EIO").code, text(copy)], ["EIO", "old"]);
  assertEquals([under("sync_file_range", "ENOSYS"), fincore(copy)], ["no error", 0]);
  sh("cmp", file.path, copy);
  assertEquals(names(directory.path), ["copy"]);
});

test("advice that fails does not fail a copy", ["cc"], () => {
  using file = coldFile(32 * MiB);
  const copy = file.directory.at("copy");
  assertEquals(
    evaluate(copying(file.path, copy), { prefix: failing("fadvise64", "ENOSYS") }),
    "no error",
  );
  sh("cmp", file.path, copy);
});

test("2,000 small files are copied with no sync, unless it is asked for", ["strace"], () => {
  using file = warmFile(4096);
  const syncs = (count, sync) =>
    traced("fsync", (prefix) => {
      const body = `for (let i = 0; i < ${count}; i++) {
        await lib.copyUncached("${file.path}", "${file.path}" + i, { sync: ${sync} });
      }`;
      evaluate(body, { prefix: [...prefix, "-y"] });
    }).filter((line) => line.includes(file.directory.path)).length;
  assertEquals([syncs(2000, false), syncs(1, true)], [0, 2]);
  assertEquals(names(file.directory.path).length, 2001);
});

test("a FIFO works at either end and is not replaced, and so does a file in /proc", async () => {
  using file = coldFile(9 * MiB);
  const { directory } = file;
  sh("mkfifo", directory.at("in"), directory.at("out"));
  await using _relay = start(["sh", "-c", "exec cat in > out"], { cwd: directory.path });
  const copies = [[file.path, directory.at("in")], [directory.at("out"), directory.at("copy")]];
  assertEquals(await Promise.all(copies.map((pair) => copyUncached(...pair))), [9 * MiB, 9 * MiB]);
  assertEquals([fs.statSync(directory.at("in")).isFIFO(), fincore(directory.at("copy"))], [
    true,
    0,
  ]);
  sh("cmp", file.path, directory.at("copy"));
  await copyUncached("/proc/version", directory.at("copy"));
  sh("cmp", "/proc/version", directory.at("copy"));
});

test("a block device is written in place, and read back", ["root"], async () => {
  using image = coldFile(0);
  fs.truncateSync(image.path, 16 * MiB);
  using device = loopDevice(image.path);
  using file = coldFile(16 * MiB);
  await copyUncached(file.path, device.path, { sync: true });
  assert(fs.statSync(device.path).isBlockDevice());
  assertEquals(await copyUncached(device.path, file.directory.at("copy")), 16 * MiB);
  for (const path of [image.path, file.directory.at("copy")]) sh("cmp", file.path, path);
});

test("set-id bits are not given to a copy that has another owner", ["root"], async () => {
  using file = warmFile(PAGE);
  fs.chownSync(file.path, 65534, 65534);
  fs.chmodSync(file.path, 0o6755);
  await copyUncached(file.path, file.directory.at("copy"));
  assertEquals(fs.statSync(file.directory.at("copy")).mode & 0o7777, 0o755);
});
