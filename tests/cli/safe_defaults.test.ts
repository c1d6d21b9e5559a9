// With no option given, nothing is lost, leaked or taken for another file.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { pagecache, report } from "../support/command.ts";
import { DISK, sh, tempDirectory } from "../support/files.ts";
import { runProgram } from "../support/preload.ts";
import { compiled, evaluate, giveAway, STAND_INS, UNPRIVILEGED } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

test("a file that the caller may not write is not replaced", () => {
  using directory = tempDirectory();
  directory.write("from", "new");
  fs.chmodSync(directory.write("to", "old"), 0o444);
  const options = { cwd: directory.path, prefix: UNPRIVILEGED };
  const { status, stderr } = pagecache(["copy", "from", "to"], options);
  assertEquals([status, stderr.includes("EACCES")], [1, true]);
  const codes = evaluate(
    `${STAND_INS}
    const { pipeline } = await import("node:stream/promises");
    const ways = [
      () => lib.copyUncached("from", "to"),
      () => lib.readUncached("from").pipeTo(lib.writeUncached("to", { atomic: true })),
      () => ours.writeFileSync("to", "new", { atomic: true }),
      () => ours.writeFile("to", "new", { atomic: true }),
      () => pipeline(["new"], ours.createWriteStream("to", { atomic: true })),
    ];
    return (await Promise.all(ways.map(failure))).map((error) => error.code);`,
    options,
  );
  assertEquals(codes, Array(5).fill("EACCES"));
  assertEquals(fs.readFileSync(directory.at("to"), "utf8"), "old");
  assertEquals(fs.readdirSync(directory.path).sort(), ["from", "to"]);
});

test("a new snapshot is private, and one that would record nothing keeps the old", ["root"], () => {
  using directory = tempDirectory();
  const [file, saved] = [directory.write("data/secret", "x"), directory.at("saved")];
  const save = (prefix) =>
    pagecache(["snapshot", "data", "-o", "saved"], { cwd: directory.path, prefix });
  assertEquals([save().status, fs.statSync(saved).mode & 0o777], [0, 0o600]);
  const good = fs.readFileSync(saved, "utf8");
  giveAway(file);
  const hidden = save(UNPRIVILEGED);
  fs.rmSync(file);
  const empty = save();
  assertEquals([hidden.status, empty.status, fs.readFileSync(saved, "utf8")], [1, 1, good]);
  assertMatch(hidden.stderr, /hides the cache of every file/);
  assertMatch(empty.stderr, /no file was found, so the old snapshot stays/);
});

test("a snapshot in UTF-16 is refused with the way to convert it", () => {
  for (const mark of ["\ufeff", ""]) {
    const input = Buffer.from(`${mark}pagecache-snapshot 1\r\nend 0 0\r\n`, "utf16le");
    const { status, stderr } = pagecache(["restore", "-"], { input });
    assertEquals(status, 1);
    assertMatch(stderr, /line 1: it is UTF-16, so convert it with iconv/);
  }
});

test(
  "two files with one inode number both count, and a hard link counts once",
  ["root", "bindfs"],
  () => {
    using directory = tempDirectory(DISK);
    using stack = new DisposableStack();
    const mount = (...args) => {
      fs.mkdirSync(args.at(-1), { recursive: true });
      sh("mount", ...args);
      stack.defer(() => sh("umount", "--lazy", args.at(-1)));
    };
    for (const [name, size] of [["a", 100], ["b", 9000]]) {
      mount("-t", "tmpfs", "tmpfs", directory.at("both", name));
      directory.write(`both/${name}/file`, "x".repeat(size));
    }
    fs.linkSync(directory.at("both/a/file"), directory.at("both/a/link"));
    mount("-t", "fuse.bindfs", directory.at("both"), directory.at("joined"));
    const [a, b] = ["a", "b"].map((name) => fs.statSync(directory.at("joined", name, "file")).ino);
    assertEquals(a, b);
    const { files, size } = report(["evict", directory.at("joined")]).total;
    assertEquals([files, size], [2, 9100]);
  },
);

on("bun")("under MemoryDenyWriteExecute, the command and the preload name that", ["cc"], () => {
  const prefix = [compiled("deny_write_execute")];
  const { status, stderr } = pagecache(["status", "."], { prefix });
  assertEquals([status, stderr.includes("ulimit")], [1, false]);
  assertMatch(stderr, /MemoryDenyWriteExecute/);
  assertMatch(runProgram("", "/", { prefix }).stderr, /not patched.*MemoryDenyWriteExecute/);
});
