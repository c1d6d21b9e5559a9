// A copy is as safe as cp, or safer.
import fs from "node:fs";
import { assert, assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { copyUncached, FadviseError, readUncached, writeUncached } from "../../mod.ts";
import { PAGECACHE, printed, quoted } from "../support/command.ts";
import {
  assertContents,
  coldFile,
  coldFiles,
  contents,
  fincore,
  fincoreEach,
  KiB,
  MiB,
  sh,
  sum,
  tempDirectory,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import { formatted, overlay } from "../support/mounts.ts";
import { evaluate, output, UNPRIVILEGED, until } from "../support/processes.ts";
import { test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");
const COMMAND = quoted(PAGECACHE);

test("a name for an open descriptor is written in place, at its position", () => {
  using directory = tempDirectory();
  directory.write("f", "body\n");
  fs.symlinkSync("/dev/stdout", directory.at("link"));
  for (const name of ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1", "link"]) {
    for (const redirect of [">>", ">"]) {
      const out = directory.write("out", "log\n");
      const line = `{ echo head; ${COMMAND} copy f ${name}; echo tail; } ${redirect} out`;
      output(["sh", "-c", line], { cwd: directory.path });
      assertEquals(text(out), `${redirect === ">>" ? "log\n" : ""}head\nbody\ntail\n`);
    }
  }
});

test(
  "a bind-mounted file is written in place, and refused if that must be atomic",
  ["root"],
  async () => {
    using directory = tempDirectory();
    const [from, real, point] = ["from", "real", "point"].map((name) =>
      directory.write(name, `${name} text`)
    );
    fs.writeFileSync(from, "new");
    sh("mount", "--bind", real, point);
    using _mount = { [Symbol.dispose]: () => sh("umount", point) };
    const atomic = () => readUncached(from).pipeTo(writeUncached(point, { atomic: true }));
    await assertRejects(atomic, FadviseError, "mount point");
    assertEquals(text(real), "real text");
    await copyUncached(from, point);
    assertEquals([text(real), fs.readdirSync(directory.path).length], ["new", 3]);
  },
);

test("a copy opens to nobody who could read neither file", ["root", "setfacl"], async () => {
  using directory = tempDirectory();
  fs.chmodSync(directory.path, 0o755);
  const reads = (path, uid, gid) =>
    output([
      "setpriv",
      `--reuid=${uid}`,
      `--regid=${gid}`,
      "--clear-groups",
      "sh",
      "-c",
      `cat ${path} 2>&1 || :`,
    ]) === "secret";
  const from = directory.write("from", "secret");
  fs.chownSync(from, 0, 500);
  sh("setfacl", "--set", "user::rw,user:1234:rw,group::---,mask::rw,other::---", from);
  const to = directory.at("to");
  await copyUncached(from, to);
  assertEquals([reads(to, 1234, 1), reads(to, 7, 500), reads(to, 7, 0)], [true, false, false]);

  // A directory's default ACL, and the copier's own group, are two more ways in.
  const plain = directory.write("plain", "secret");
  fs.chownSync(plain, 0, 500);
  fs.chmodSync(plain, 0o640);
  fs.mkdirSync(directory.at("shared"));
  sh("setfacl", "-dm", "user:7:rwx", directory.at("shared"));
  const shared = directory.at("shared/to");
  for (const prefix of [[], UNPRIVILEGED]) {
    fs.rmSync(shared, { force: true });
    printed(["copy", plain, shared], { prefix });
    assertEquals([reads(shared, 7, 7), reads(shared, 8, 0), text(shared)], [
      false,
      false,
      "secret",
    ]);
  }
});

test("an atomic write keeps the old file's permissions", async () => {
  using directory = tempDirectory();
  const [from, old] = [directory.write("from", "new"), directory.write("old", "old")];
  fs.chmodSync(old, 0o640);
  await readUncached(from).pipeTo(writeUncached(old, { atomic: true }));
  assertEquals([text(old), fs.statSync(old).mode & 0o777], ["new", 0o640]);
});

test("a source that shrinks is an error, and a file in /sys still copies", async () => {
  using file = coldFile(200 * MiB);
  const old = file.directory.write("old", "old");
  const onProgress = () => fs.truncateSync(file.path, 100 * MiB);
  // A borrowed source in mid-file cannot share extents, which would take no time.
  const fd = fs.openSync(file.path);
  fs.readSync(fd, new Uint8Array(1));
  const error = await assertRejects(
    () => copyUncached(fd, old, { onProgress }),
    FadviseError,
    "shrank",
  );
  fs.closeSync(fd);
  assertEquals([error.fd, text(old), fs.readdirSync(file.directory.path).length], [fd, "old", 2]);
  await copyUncached("/sys/devices/system/cpu/online", old);
  assertEquals(text(old).trim(), sh("cat", "/sys/devices/system/cpu/online"));
});

for (const type of ["xfs", "btrfs"]) {
  test(`a copy within ${type} shares extents, and reads nothing`, ["root", type], () => {
    using disk = formatted(type);
    const file = coldFile(256 * MiB, disk.path);
    const copy = file.directory.at("copy");
    const read = evaluate(`await lib.copyUncached("${file.path}", "${copy}");
      return Number(fs.readFileSync("/proc/self/io", "utf8").match(/^rchar: (\\d+)/)[1]);`);
    assert(read < 64 * MiB, `${read} bytes were read`);
    assertStringIncludes(sh("filefrag", "-v", copy), "shared");
    assertEquals([fincore(file.path), fincore(copy)], [0, 0]);
    sh("cmp", file.path, copy);
  });
}

test("every way of reading our own file leaves its access time", () => {
  using file = coldFile(2 * MiB);
  const accessed = () => sh("stat", "-c", "%X", file.path);
  sh("touch", "-a", "-d", "2020-01-01", file.path);
  const before = accessed();
  for (const args of [["cat"], ["prefetch"], ["snapshot"]]) printed([...args, file.path]);
  printed(["copy", file.path, file.directory.at("copy")]);
  evaluate(`await new Response(lib.readUncached("${file.path}")).bytes();
    await (await lib.lockPages("${file.path}")).release();`);
  assertEquals(accessed(), before);
});

test("preserve keeps the times, the attributes and the owner", ["root", "setfattr"], async () => {
  using file = coldFile(MiB);
  sh("setfattr", "-n", "user.note", "-v", "kept", file.path);
  fs.chownSync(file.path, 1234, 500);
  sh("touch", "-d", "1965-02-03 04:05:06.123456789", file.path);
  const facts = (
    path,
  ) => [
    sh("stat", "-c", "%x %y %u %g %a", path),
    sh("getfattr", "-d", "--absolute-names", path).split("\n")[1],
  ];
  const [plain, kept] = [file.directory.at("plain"), file.directory.at("kept")];
  await copyUncached(file.path, kept, { preserve: true });
  await copyUncached(file.path, plain);
  assertEquals([facts(kept), facts(kept)[1], facts(plain)[1]], [
    facts(file.path),
    'user.note="kept"',
    undefined,
  ]);
});

test.slow("cat of 400 small parts leaves the whole uncached", async () => {
  using parts = coldFiles(400, 256 * KiB);
  using directory = tempDirectory();
  output(["sh", "-c", `${COMMAND} cat ${parts.path}/* > whole`], { cwd: directory.path });
  assertEquals([fincore(directory.at("whole")), parts.cached()], [0, 0]);
  const whole = fs.readFileSync(directory.at("whole"));
  assertEquals(whole.length, 100 * MiB);
  await assertContents([whole.subarray(-256 * KiB)], 0, 256 * KiB);
});

test.slow("2,000 small copies leave nothing cached", async () => {
  using files = coldFiles(2000, 16 * KiB);
  for (const path of files.paths) await copyUncached(path, `${path}.copy`);

  assertEquals(files.cached(), 0);
  await until(() => sum(fincoreEach(files.paths.map((path) => `${path}.copy`))) === 0, 10_000);
  assertEquals(fs.readFileSync(`${files.paths[1999]}.copy`), contents(0, 16 * KiB));
});

test.slow(
  "a copy onto a volatile overlay keeps the bound",
  ["root", "a quiet machine"],
  async () => {
    using mount = overlay(["volatile"]);
    using file = coldFile(256 * MiB);
    const copy = `${mount.path}/copy`;
    fs.writeFileSync(copy, "old");
    const peak = await peakFootprint(mount.upper, () => copyUncached(file.path, copy));
    assert(peak <= 64, `${peak} MiB`);
    assertEquals(fincore(copy), 0);
    sh("cmp", file.path, copy);
  },
);
