// A nicety that a mount refuses costs only that nicety, and no failure passes for success.
import fs from "node:fs";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { copyUncached, FadviseError, readUncached, writeUncached } from "../../mod.ts";
import { PAGECACHE, pagecache, printed, quoted } from "../support/command.ts";
import { coldFile, contents, KiB, MiB, sh, tempDirectory } from "../support/files.ts";
import { bucket, faulty } from "../support/mounts.ts";
import { evaluate, exec, failing, giveAway, output } from "../support/processes.ts";
import { test } from "../support/test.ts";

const FUSE = ["root", "cc", "pkg-config"];
const modeOf = (path) => fs.statSync(path).mode & 0o7777;
const text = (path) => fs.readFileSync(path, "utf8");

/** It starts and ends with a hole, and has one in the middle. */
function sparseFile() {
  const file = coldFile(0);
  fs.truncateSync(file.path, 40 * MiB);
  file.warm(MiB, 2 * MiB);
  file.warm(20 * MiB, 21 * MiB);
  return file;
}

test("copies and atomic writes work to and from rclone's mount", ["root", "rclone"], async () => {
  using mount = bucket();
  using file = sparseFile();
  const [there, back] = [`${mount.path}/copy`, file.directory.at("back")];
  printed(["copy", file.path, there]);
  sh("cmp", file.path, `${mount.backing}/copy`);
  printed(["copy", "-p", there, back]);
  sh("cmp", file.path, back);
  assertEquals(modeOf(back), modeOf(there));
  await readUncached(file.directory.write("new", "new")).pipeTo(
    writeUncached(there, { atomic: true }),
  );
  assertEquals([fs.readdirSync(mount.backing), text(`${mount.backing}/copy`)], [["copy"], "new"]);
});

test("an ACL that cannot be read does not widen a copy's permissions", ["cc", "setfacl"], () => {
  using directory = tempDirectory();
  const from = directory.write("from", "secret");
  sh("setfacl", "--set", "user::rw,user:1234:rw,group::---,mask::rw,other::---", from);
  printed(["copy", from, directory.at("to")], { prefix: failing("fgetxattr", "EIO") });
  assertEquals([modeOf(from), modeOf(directory.at("to"))], [0o660, 0o600]);
});

test("output that is lost when its file is closed is a failure", FUSE, () => {
  using mount = faulty("close");
  using file = coldFile(KiB);
  const commands = ["cat", "snapshot", "status", "status --json"].map((name) =>
    `${name} ${file.path} >`
  );
  for (
    const args of [
      ...commands,
      `copy ${file.path} - >`,
      `copy ${file.path} /dev/fd/7 7>`,
      `copy ${file.path}`,
    ]
  ) {
    const { status, stderr } = exec(["sh", "-c", `${quoted(PAGECACHE)} ${args} ${mount.path}/out`]);
    assertEquals(status, 1, args);
    assertMatch(stderr, /^pagecache: Cannot write .*quota.*\(EDQUOT\)\n$/);
  }
});

test("holes are written as zeros to a mount that takes writes only in order", FUSE, () => {
  using mount = faulty("in-order");
  using file = sparseFile();
  printed(["copy", file.path, `${mount.path}/copy`]);
  output(["sh", "-c", `${quoted(PAGECACHE)} cat ${file.path} ${file.path} > ${mount.path}/cat`]);
  sh("cmp", file.path, `${mount.backing}/copy`);
  sh("sh", "-c", `cat ${file.path} ${file.path} | cmp - ${mount.backing}/cat`);
});

test("on a mount with no rename, the error names the way out, and that works", FUSE, async () => {
  using mount = faulty("rename");
  using file = coldFile(2 * MiB);
  fs.chmodSync(file.path, 0o751);
  const to = `${mount.path}/copy`;
  const error = await assertRejects(
    () => copyUncached(file.path, to),
    FadviseError,
    "atomic: false",
  );
  assertMatch(error.message, /copy --in-place/);
  assertEquals([error.path, fs.readdirSync(mount.backing)], [to, []]);
  await copyUncached(file.path, to, { atomic: false });
  assertEquals([fs.readFileSync(to).equals(contents(0, 2 * MiB)), modeOf(to)], [true, 0o751]);

  const { ino } = fs.statSync(to);
  printed(["copy", "--in-place", file.directory.write("short", "short"), to]);
  printed(["copy", "--in-place", "-n", file.path, to]);
  assertMatch(pagecache(["copy", "--in-place", to, to]).stderr, /same file/);
  assertEquals([text(to), modeOf(to), fs.statSync(to).ino], ["short", 0o751, ino]);
});

test("where times cannot be set, the copy is made and the error says what it lacks", FUSE, () => {
  using mount = faulty("times");
  using file = coldFile(KiB);
  const { status, stderr } = pagecache(["copy", "-p", file.path, `${mount.path}/copy`]);
  assertMatch(stderr, /copy": it was copied, but its times could not be kept: .*\(EPERM\)/);
  assertEquals(status, 1);
  sh("cmp", file.path, `${mount.backing}/copy`);
});

test("a copy that is given to another user has its mode, also without CAP_FOWNER", ["root"], () => {
  using directory = tempDirectory();
  const [from, to] = [directory.write("from", "new"), directory.write("to", "old")];
  fs.chmodSync(from, 0o644);
  giveAway(to);
  printed(["copy", from, to], { prefix: ["setpriv", "--bounding-set=-fowner", "--inh-caps=-all"] });
  assertEquals([text(to), modeOf(to), fs.statSync(to).uid], ["new", 0o644, 65534]);
});

test(
  "before Linux 6.0, a new file is not made by O_TMPFILE, which ignored the umask",
  ["root"],
  () => {
    using directory = tempDirectory();
    directory.write("release", "5.15.0\n");
    const line = 'mount --bind release /proc/sys/kernel/osrelease && umask 027 && exec "$@"';
    const names = evaluate(
      `const writer = lib.writeUncached("out", { atomic: true }).getWriter();
    await writer.write("new");
    const names = fs.readdirSync(".");
    await writer.close();
    return names;`,
      { cwd: directory.path, prefix: ["unshare", "--mount", "sh", "-c", line, "sh"] },
    );
    assert(names.some((name) => name.startsWith(".pagecache-")), `${names}`);
    assertEquals(modeOf(directory.at("out")), 0o640);
  },
);
