// Which files the command takes in, and what it leaves alone.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { MAIN, PAGECACHE, pagecache, printed, report } from "../support/command.ts";
import {
  coldFile,
  contents,
  fincore,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { loopDevice, tmpfs } from "../support/mounts.ts";
import { exec, giveAway, output, traced, UNPRIVILEGED } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

const namesIn = (directory, ...args) =>
  report(["status", ".", ...args], { cwd: directory.path }).files.map(({ path }) => path.slice(2));

test("links count once, loops end, a FIFO is never opened, access times stay", ["strace"], () => {
  using file = coldFile(10 * MiB);
  const { directory } = file;
  fs.mkdirSync(directory.at("sub"));
  fs.linkSync(file.path, directory.at("sub/hard"));
  fs.symlinkSync("nowhere", directory.at("dangling"));
  fs.symlinkSync("..", directory.at("sub/up"));
  sh("mkfifo", directory.at("the-fifo"));
  const watched = [file.path, directory.path, directory.at("sub")];
  sh("touch", "-a", "-d", "2001-01-01", ...watched);
  const accessTimes = () => sh("stat", "-c", "%X", ...watched);
  const before = accessTimes();

  for (const args of [["status"], ["status", "--follow"], ["evict"], ["prefetch", "-L"]]) {
    const opens = traced("open,openat", (prefix) => {
      const { total, errors } = report([...args, directory.path], { prefix });
      assertEquals([total.files, total.directories, total.pages, errors], [
        1,
        2,
        10 * MiB / PAGE,
        [],
      ]);
    });
    assert(opens.some((line) => line.includes(directory.path)));
    assertEquals(opens.filter((line) => line.includes("the-fifo")), []);
  }
  assertEquals(accessTimes(), before);
  assertPages(fincore(file.path), 10 * MiB / PAGE);
});

test("a link is followed if it is named, and otherwise only with --follow", () => {
  using outside = warmFile(MiB);
  using directory = tempDirectory();
  fs.symlinkSync(outside.directory.path, directory.at("link"));
  assertEquals(report(["evict", directory.path]).total.files, 0);
  assertPages(fincore(outside.path), MiB / PAGE);
  assertEquals(namesIn(directory, "--follow"), ["link/data.bin"]);
  assertEquals(report(["evict", directory.at("link"), outside.path]).total.files, 1);
  assertEquals(fincore(outside.path), 0);
});

test("a missing path, an unreadable one and a FIFO are named, and the rest is done", () => {
  using file = warmFile(MiB);
  const { directory } = file;
  fs.chmodSync(directory.write("tree/locked", "secret"), 0);
  sh("mkfifo", directory.at("fifo"));
  const args = ["evict", "missing", "tree", "fifo", "data.bin", "--json"];
  const { status, stdout, stderr } = pagecache(args, { cwd: directory.path, prefix: UNPRIVILEGED });
  const failures = [["fifo", "ESPIPE"], ["missing", "ENOENT"], ["tree/locked", "EACCES"]];
  assertEquals(JSON.parse(stdout).errors.map(({ path, code }) => [path, code]).sort(), failures);
  for (const [path] of failures) assertStringIncludes(stderr, `Cannot evict "${path}"`);
  assertEquals([status, fincore(file.path)], [1, 0]);
});

test("--min-size skips smaller files, and cannot be above --max-size", () => {
  using file = warmFile(2 * PAGE);
  const small = file.directory.write("small", "text");
  printed(["evict", "--min-size", `${2 * PAGE}`, file.directory.path]);
  assertPages([fincore(file.path), fincore(small)], [0, 1]);
  assertEquals(pagecache(["status", "--min-size=2k", "--max-size=1k", file.path]).status, 2);
});

test("--include, --exclude and --max-size choose the files", () => {
  using directory = tempDirectory();
  for (const name of ["a.db", "b.log", "old/c.db", "new/.d.db"]) directory.write(name, "x");
  directory.write("big.db", contents(0, 2 * KiB + 1));
  assertEquals(namesIn(directory, "--include", "*.db", "--exclude", "old"), [
    "a.db",
    "big.db",
    "new/.d.db",
  ]);
  assertEquals(namesIn(directory, "--include=b.*", "--include=old/*"), ["b.log", "old/c.db"]);
  assertEquals(namesIn(directory, "--max-size", "2k", "--include", "b*"), ["b.log"]);
  assertEquals(namesIn(directory, "--max-size", "2049", "--include", "b*"), ["b.log", "big.db"]);
});

test("--one-file-system stops at a mount", ["root"], () => {
  using mount = tmpfs();
  fs.writeFileSync(`${mount.path}/inside`, "x");
  fs.writeFileSync(`${mount.path}/../outside`, "x");
  const parent = { path: `${mount.path}/..` };
  assertEquals(namesIn(parent), ["mount/inside", "outside"]);
  assertEquals(namesIn(parent, "--one-file-system"), ["outside"]);
});

test("a block device is taken if it is named, and not if it is met", ["root"], () => {
  using image = coldFile(4 * MiB);
  using device = loopDevice(image.path);
  // A device's cache goes with its last descriptor.
  const fd = fs.openSync(device.path);
  try {
    const [{ size, after }] = report(["prefetch", device.path]).files;
    assertEquals(size, 4 * MiB);
    assertPages(after, 4 * MiB / PAGE);
    sh("cp", "-a", device.path, image.directory.at("node"));
    assertEquals(namesIn(image.directory), ["data.bin"]);
    assertEquals(report(["evict", device.path]).total.after, 0);
  } finally {
    fs.closeSync(fd);
  }
});

test("another user's file is unknown, with the reason, and is still acted on", ["root"], () => {
  using file = coldFile(MiB);
  giveAway(file.path);
  const options = { prefix: UNPRIVILEGED };
  const { files, total } = report(["status", file.path], options);
  assertEquals([files[0].cached, total.cached, total.unknown], [null, 0, 1]);
  assertMatch(
    printed(["prefetch", file.path], options),
    /unknown +unknown[^]*1 file unknown: .*owner/,
  );
  assertPages(fincore(file.path), MiB / PAGE);
});

test("any name works, JSON stays valid, and no control character is printed", () => {
  using directory = tempDirectory();
  const names = [
    'a"b',
    "line\nbreak",
    "\x1b[31mred",
    "\u009b2J",
    "\u202egpj",
    "-rf",
    "é 😀",
    "n".repeat(255),
  ];
  for (const name of names) directory.write(name, "x");
  const stray = Buffer.from("./caf\xe9", "latin1");
  sh("sh", "-c", `cd "$1" && echo x > "$(printf 'caf\\351')"`, "sh", directory.path);

  const options = { cwd: directory.path };
  const text = printed(["evict", ".", "--json"], options);
  const { files, total } = JSON.parse(text);
  assertEquals(files.map(({ path }) => path.slice(2)).sort(), [...names, "caf\ufffd"].sort());
  assertEquals(files.flatMap(({ pathBytes }) => pathBytes ?? []), [stray.toString("base64")]);
  assertPages([total.before, total.after], [names.length + 1, 0]);

  const { stdout, stderr } = pagecache(["status", ".", "gone\x1b[2J\n"], options);
  assertEquals(stdout.trimEnd().split("\n").length, names.length + 3);
  assertMatch(stderr, /^pagecache: .*ENOENT\)\n$/);
  assertEquals((text + stdout + stderr).match(/[^\P{Cc}\n]|\u202e/gu), null);
  assertEquals(
    report(["status"], { ...options, prefix: ["sh", "-c", '"$@" -- -rf', "sh"] }).total.files,
    1,
  );
});

test("a tree deeper than the longest path works", () => {
  using directory = tempDirectory();
  const descend = `mkdir ${"d".repeat(250)} && cd -P d*`;
  output(["bash", "-c", `for i in $(seq 20); do ${descend}; done; echo x > leaf`], {
    cwd: directory.path,
  });
  const { files, total } = report(["evict", directory.path]);
  assertEquals([files[0].path.length > 5000, total.directories], [true, 21]);
  assertPages([total.before, total.after], [1, 0]);
});

test.slow("a wide and deep tree needs few descriptors", ["strace"], () => {
  using directory = tempDirectory();
  for (let i = 0; i < 3000; i++) directory.write(`${i % 300}/${i}`, "x");
  directory.write(`${"d/".repeat(300)}leaf`, "x");
  for (const action of ["evict", "prefetch", "status"]) {
    const opens = traced("openat", (prefix) => {
      assertEquals(report([action, "-s", directory.path], { prefix }).total.files, 3001);
    });
    const highest = Math.max(...opens.map((line) => Number(line.match(/= (-?\d+)/)?.[1] ?? 0)));
    assert(opens.length > 3000 && highest < 160, `descriptor ${highest} was reached`);
  }
});

// The other runtimes cannot start a thread without descriptors of their own.
on("bun")("a walk that runs out of descriptors slows down and finishes", () => {
  using directory = tempDirectory();
  for (let i = 0; i < 1000; i++) directory.write(`${i % 50}/${i}`, "x");
  const { total } = report(["evict", "-s", directory.path], { prefix: ["prlimit", "--nofile=32"] });
  assertEquals(total.files, 1000);
  assertPages([total.before, total.after], [1000, 0]);
});

test.slow(
  "memory with --top levels off: 6,000,000 names take no more than 1,000,000",
  ["time"],
  () => {
    // The peak varies by 40 MiB with the timing of collections. Keeping 14 bytes a name would add more.
    // Making that many files would take minutes. The benchmark does so.
    using directory = tempDirectory();
    for (let i = 0; i < 100; i++) directory.write(`file${i}`, "x");
    const list = fs.readdirSync(directory.path).join("\n") + "\n";
    const [small, large] = [10_000, 60_000].map((times) => {
      directory.write("list", list.repeat(times));
      const args = ["status", "--top", "5", "--files-from", "list"];
      const { stdout, stderr } = exec(["time", "-f", "%M", ...PAGECACHE, ...args], {
        cwd: directory.path,
      });
      assertStringIncludes(stdout, "total: 100 files");
      return Number(stderr) * KiB;
    });
    assert(large < small + 64 * MiB, `memory grew from ${small} to ${large}`);
  },
);

on("deno")("the walk respects Deno's read permissions", () => {
  using directory = tempDirectory();
  const paths = ["open/a", "open/denied/b", "closed/c"].map((name) => directory.write(name, "x"));
  for (const path of paths) makeCold(path);
  const deno = (...flags) =>
    exec(["deno", "run", "--no-prompt", ...flags, MAIN, "prefetch", "open", "closed"], {
      cwd: directory.path,
    });
  assertMatch(deno("--allow-read").stderr, /^pagecache: .*--allow-ffi.*\n$/);
  const { status, stderr } = deno("--allow-ffi", "--allow-read=open", "--deny-read=open/denied");
  assertEquals(status, 1);
  assertPages(paths.map(fincore), [1, 0, 0]);
  assertEquals(stderr.match(/--allow-read/g).length, 2);
});
