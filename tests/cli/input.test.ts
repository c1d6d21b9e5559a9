// The command's arguments and path lists.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { ROOT } from "../../scripts/setup.js";
import { pagecache, printed, report } from "../support/command.ts";
import { contents, fincore, MiB, PAGE, sh, tempDirectory, warmFile } from "../support/files.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test("--version agrees with both manifests", () => {
  for (const name of ["package.json", "deno.json"]) {
    const { version } = JSON.parse(fs.readFileSync(join(ROOT, name), "utf8"));
    assertEquals(printed(["--version"]), `pagecache ${version}\n`);
  }
});

test("each command has help with examples, and each option is in the manual", () => {
  const manual = fs.readFileSync(join(ROOT, "docs/command.md"), "utf8");
  const overview = printed(["--help"]);
  for (
    const name of [
      "status",
      "evict",
      "prefetch",
      "advise",
      "cat",
      "copy",
      "snapshot",
      "restore",
      "lock",
      "run",
      "completion",
    ]
  ) {
    assertStringIncludes(overview, `pagecache ${name} `);
    const help = printed([name, "--help"]);
    assertMatch(help, new RegExp(`Examples:\n  pagecache ${name} `));
    for (const option of help.match(/--[a-z-]+/g)) assertStringIncludes(manual, option);
  }
});

test("bad usage exits 2, names the bad word and does nothing", () => {
  using file = warmFile(MiB);
  const cases = [
    [[], "command"],
    [["evcit", "data.bin"], '"evcit"'],
    [["evict"], "PATH"],
    [["evict", "data.bin", "--sumary"], '"--sumary"'],
    [["evict", "data.bin", "--top", "3"], '"--top"'],
    [["evict", "data.bin", "--length", "12 parsecs"], '"12 parsecs"'],
    [["evict", "data.bin", "--offset", "-1"], '"-1"'],
    [["evict", "data.bin", "--offset"], "--offset"],
    [["evict", "data.bin", "--json=no"], '"no"'],
    [["evict", "data.bin", "--include", "[z-a]"], "[z-a]"],
    [["evict", "data.bin", "-0"], "--files-from"],
    [["advise", "forget", "data.bin"], '"forget"'],
    [["advise", "random", "data.bin"], "--fd"],
    [["copy", "data.bin", "a", "b"], '"b"'],
  ];
  for (const [args, word] of cases) {
    const { status, stdout, stderr } = pagecache(args, { cwd: file.directory.path });
    assertEquals([status, stdout], [2, ""], args.join(" "));
    assertMatch(stderr, /^pagecache: .*--help\)\n$/);
    assertStringIncludes(stderr, word);
  }
  assertPages(fincore(file.path), MiB / PAGE);
});

test("a path list reads the same however it was saved", () => {
  using directory = tempDirectory();
  const names = ["plain.db", "with space ", "né 😀"];
  for (const name of names) directory.write(name, "x");
  const lines = `${names.join("\n")}\n`;
  const windows = lines.replaceAll("\n", "\r\n");
  const listed = (input, ...args) =>
    report(["status", "--files-from", ...args], { cwd: directory.path, input }).files.map((
      { path },
    ) => path);
  const forms = [
    ...[lines, lines.slice(0, -1), windows, `\ufeff${windows}`, `\n${names.join("\n\n \n")}\n\n`],
  ];
  for (const form of forms) assertEquals(listed("", directory.write("list", form)), names);
  assertEquals(listed(windows, "-"), names);
  assertEquals(listed("", "-"), []);
  directory.write("two\nlines", "x");
  assertEquals(listed("two\nlines\0plain.db\0", "-", "-0"), ["two\nlines", "plain.db"]);
});

test("what is not a path list is refused in one line", () => {
  using directory = tempDirectory();
  const utf16 = (text) => Buffer.from(text, "utf16le");
  const cases = [
    [directory.write("little", utf16("\ufeffplain.db\r\n")), "is UTF-16.*iconv"],
    [directory.write("big", utf16("\ufeffplain.db\n").swap16()), "is UTF-16.*iconv"],
    [directory.write("unmarked", utf16("plain.db\n")), "is UTF-16.*iconv"],
    [directory.write("binary", contents(0, 8 * MiB)), "binary"],
    [directory.write("nul", "some/file\0another/file\0"), "-0"],
    [directory.write("one-line", "x".repeat(MiB)), "too long"],
    ["/dev/zero", "binary"],
  ];
  for (const [list, why] of cases) {
    const { status, stdout, stderr } = pagecache(["status", "--files-from", list]);
    assertEquals([status, stdout], [2, ""]);
    assertMatch(stderr, new RegExp(`^pagecache: .* is not a path list: .*${why}.*\n$`));
  }
});

test("a name that ends in a space, and lines that end in a bare CR, are called that", () => {
  using file = warmFile(PAGE);
  const errorFor = (text) =>
    pagecache(["status", "--files-from", file.directory.write("list", text)]).stderr;
  assertMatch(errorFor(`${file.path} \n`), /the name ends with a space/);
  for (const lines of [2, 500, 5000]) {
    assertMatch(errorFor(`${file.path}\r`.repeat(lines)), /carriage return.* LF or CRLF/s);
  }
});

test.slow("input without an end is refused at a limit", () => {
  using directory = tempDirectory();
  const from = (script) => ({ prefix: ["sh", "-c", `{ ${script}; } | "$@"`, "sh"] });
  const snapshot = pagecache(["restore", "-"], from(`echo pagecache-snapshot 1; yes 'file 1 "a"'`));
  assertMatch(snapshot.stderr, /only 4000000 lines, so save it to a file/);
  const list = pagecache(["lock", "--files-from", "-"], from("yes a"));
  assertMatch(list.stderr, /over 1000000 paths/);
  sh("sh", "-c", 'cd "$0"; mkdir -p "$1"', directory.path, "d/".repeat(2100));
  const deep = pagecache(["status", directory.path]);
  sh("rm", "-r", directory.at("d"));
  assertMatch(deep.stderr, /over 2048 directories deep/);
  assertEquals([snapshot.status, list.status, deep.status], [1, 1, 1]);
});
