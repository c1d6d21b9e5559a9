// What status, evict and prefetch do and print.
import fs from "node:fs";
import process from "node:process";
import { stripVTControlCharacters } from "node:util";
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { formatShare, formatSize } from "../../src/cli/output/sizes.ts";
import { parseSize } from "../../src/input/parse_size.ts";
import { assertBelow } from "../support/bounds.ts";
import { onTerminal, pagecache, printed, report } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  contents,
  dirtyFile,
  fincore,
  GiB,
  MiB,
  PAGE,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { tmpfs } from "../support/mounts.ts";
import { output } from "../support/processes.ts";
import { assertAtLeast, assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test("status --json prints the documented shape", ["cachestat"], () => {
  using file = coldFile(2 * PAGE);
  file.warm(0, PAGE);
  const { status, stdout } = pagecache(["status", "--json", "data.bin", "b.db"], {
    cwd: file.directory.path,
  });
  const figures = { size: 2 * PAGE, pages: 2, cached: 1 };
  const message = 'Cannot measure "b.db": no such file or directory (ENOENT)';
  assertEquals(status, 1);
  assertPages(JSON.parse(stdout), {
    pageSize: PAGE,
    files: [{ path: "data.bin", ...figures, dirty: 0 }],
    total: { files: 1, directories: 0, ...figures, unknown: 0 },
    errors: [{ path: "b.db", code: "ENOENT", message }],
  });
  assertEquals(Object.keys(report(["status", "--summary", file.path])), [
    "pageSize",
    "total",
    "errors",
  ]);
});

test("prefetch and evict take a range, and the map shows where it is", ["cachestat"], () => {
  using file = coldFile(24 * MiB);
  const run = (...args) => printed([...args, "data.bin"], { cwd: file.directory.path });
  assertMatch(run("prefetch", "--offset", "6M", "--length", "12 MiB"), /^ *0 B +12\.0 MiB +100%/m);
  const shown = run("status");
  // Counted after the map is drawn, so that a reclaimed page is not taken for a wrong map.
  assertCached(file, [6 * MiB, 18 * MiB]);
  assertEquals(shown.split("\n"), [
    "  CACHED      %  DIRTY      SIZE  MAP                       FILE",
    "12.0 MiB  50.0%    0 B  24.0 MiB  ······████████████······  data.bin",
    "12.0 MiB  50.0%    0 B  24.0 MiB  total: 1 file",
    "",
  ]);
  const [, before] = run("evict", "--offset=16m", "--bytes").match(/^ *(\d+) +0 +0%/m);
  assertPages(before / PAGE, 2 * MiB / PAGE);
  assertCached(file, [6 * MiB, 16 * MiB]);
  assertEquals([run("evict", "--quiet"), fincore(file.path)], ["", 0]);
});

test("dirty pages are shown, and evict --no-flush says that they stayed", [
  "cachestat",
  "a quiet machine",
], () => {
  using file = dirtyFile(8 * MiB);
  assertBelow(0, report(["status", file.path]).files[0].dirty);
  // The first page is partly outside, so it stays however fast the disk is.
  const text = printed(["evict", "--no-flush", "--offset=1", file.path]);
  assertAtLeast(fincore(file.path), 1);
  assertMatch(text, /\(dirty\)[^]*Short by .* of 1 file: not written to disk yet/);
  printed(["evict", file.path]);
  assertEquals(fincore(file.path), 0);
});

test("evict on tmpfs gives the true remainder and why", ["root"], () => {
  using mount = tmpfs();
  using file = warmFile(MiB, mount.path);
  const [{ after, reason }] = report(["evict", file.path]).files;
  assertPages(after, fincore(file.path));
  assertEquals(reason, "memory-backed");
  assertMatch(printed(["evict", file.path]), /Short by 1\.0 MiB of 1 file: .*tmpfs/);
});

test("--top ranks the files, and a big tree does not flood the screen", () => {
  using directory = tempDirectory();
  for (let i = 1; i <= 100; i++) directory.write(`${i}`, contents(0, i * PAGE));
  const options = { cwd: directory.path };
  const { files, total } = report(["status", "--top", "3", "."], options);
  assertEquals([files.map(({ path }) => path), total.files], [["./100", "./99", "./98"], 100]);
  const rows = (...args) => printed(["status", ".", ...args], options).match(/ \.\/\d+$/gm)?.length;
  assertEquals([rows(), rows("--all"), rows("--summary")], [30, 100, undefined]);
  assertStringIncludes(printed(["status", "."], options), "70 more files");
});

test("a terminal gets colour unless NO_COLOR is set, and lines that fit", ["script"], () => {
  using directory = tempDirectory();
  const path = directory.write(`${"long/".repeat(30)}name.db`, "x");
  const screen = (columns, NO_COLOR) => {
    const env = { ...process.env, NO_COLOR };
    return output(onTerminal(["status", path], { columns }), { env, stdio: ["ignore"] });
  };
  assertStringIncludes(screen(80, ""), "\x1b[1m");
  assert(!printed(["status", path], { env: { ...process.env, NO_COLOR: "" } }).includes("\x1b"));
  for (const columns of [50, 80, 140]) {
    const text = screen(columns, "1");
    assert(!/\[\d+m/.test(text), text);
    assertMatch(text, /….*long\/name\.db/);
    assert(
      stripVTControlCharacters(text).split("\r\n").every((line) => line.length <= columns),
      text,
    );
  }
});

test("sizes are rounded honestly", () => {
  using file = coldFile(0);
  fs.truncateSync(file.path, Math.round(1.8 * GiB));
  assertStringIncludes(printed(["status", file.path]), " 1.8 GiB ");
  assertEquals([1023, 1024, MiB - 1, 2 ** 50].map(formatSize), [
    "1023 B",
    "1.0 KiB",
    "1.0 MiB",
    "1.0 PiB",
  ]);
  const shares = [0, 1, 99_999, 100_000].map((part) => formatShare(part, 100_000));
  assertEquals(shares, ["0%", "<0.1%", "99.9%", "100%"]);
});

test("sizes read as people type them", () => {
  const sizes = {
    4096: 4096,
    "512k": 512 * 1024,
    "1.5G": 1.5 * GiB,
    "2 MiB": 2 * MiB,
    "2mib": 2 * MiB,
    "1kB": 1000,
    ".5K": 512,
    "7 b": 7,
  };
  for (const [text, bytes] of Object.entries(sizes)) {
    assertEquals(parseSize(text), BigInt(bytes), text);
  }
  for (const text of ["", "k", "-1", "1.5", "1,5G", "1e3", "0x10", "2 MiBs", "8E"]) {
    assertEquals(parseSize(text), undefined, text);
  }
});
