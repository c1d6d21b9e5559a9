// Output of less than 1 MiB is not waited for, and still does not stay.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { prefetch } from "../../mod.ts";
import { writeFileSync } from "../../src/fs/mod.ts";
import { writeFile } from "../../src/fs/promises.ts";
import {
  contents,
  fincore,
  fincoreEach,
  handlesOf,
  KiB,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { overlay } from "../support/mounts.ts";
import { evaluate, pause, STAND_INS, traced, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const WRITE_ALL = `${STAND_INS}
  const data = "x".repeat(16384);
  const stream = (name, atomic) => new Promise((done) => ours.createWriteStream(name, { atomic }).end(data).on("close", done));
  for (let i = 0; i < 20; i++) {
    await ours.writeFile("a" + i, data);
    await ours.writeFile("b" + i, [data], { atomic: true, flush: i === 0 });
    await stream("c" + i, i % 2 === 0);
    await lib.copyUncached("a" + i, "d" + i);
    await new Blob([data]).stream().pipeTo(lib.writeUncached("e" + i));
  }
  for (let i = 0; i < 200; i++) ours.writeFileSync("f" + i, data);
  ours.writeFileSync("temporary", data);
  fs.renameSync("temporary", "renamed");
  process.on("exit", () => ours.writeFileSync("last", data));`;

for (const [where, needs, mount] of [["", [], () => null], [" on overlayfs", ["root"], overlay]]) {
  test(`no small output${where} is left once the process has ended`, needs, () => {
    for (const ending of ["", "console.log(null); process.exit();"]) {
      using mounted = mount();
      using directory = tempDirectory(mounted?.path);
      evaluate(WRITE_ALL + ending, { cwd: directory.path });
      const names = fs.readdirSync(directory.path);
      const pages = fincoreEach(names.map((name) => directory.at(name)));
      assertEquals([names.length, names.filter((_, i) => pages[i] > 0)], [302, []]);
    }
  });
}

test("no small file is waited for while it is open for writing", ["strace"], () => {
  using directory = tempDirectory();
  const calls = traced("fsync,fdatasync,sync_file_range,write,close", (prefix) => {
    const body = `${STAND_INS} ours.writeFileSync("out", "text");`;
    evaluate(body, { prefix: [...prefix, "-y"], cwd: directory.path });
  }).filter((line) => line.includes(directory.at("out")));
  const others = calls.filter((line) => !line.includes(", SYNC_FILE_RANGE_WRITE)"));
  assertEquals(others.slice(0, 2).map((line) => line.split("(")[0]), ["write", "close"]);
});

test("while it waits it can be executed, and it goes while the process runs", async () => {
  using directory = tempDirectory();
  await writeFile(directory.at("program"), "#!/bin/sh\necho ran", { mode: 0o755 });
  assertEquals([handlesOf(directory.path), sh(directory.at("program"))], [0, "ran"]);
  writeFileSync(directory.at("data"), contents(0, 16 * KiB));
  await until(() => fincore(directory.at("data")) === 0, 10_000);
});

test("it is not dropped after a prefetch, and an append keeps the hot pages", async () => {
  using file = warmFile(16 * KiB);
  const other = file.directory.at("other");
  await writeFile(file.path, contents(16 * KiB, 32 * KiB), { flag: "a" });
  await writeFile(other, contents(0, 16 * KiB));
  await prefetch(other);
  await pause(200);
  assertPages([fincore(file.path), fincore(other)], [16 * KiB / PAGE, 16 * KiB / PAGE]);
});

test("a loop that never lets the timer fire has fewer than a hundred files waiting", () => {
  using directory = tempDirectory();
  const paths = Array.from({ length: 300 }, (_, index) => directory.at(`${index}`));
  for (const path of paths) writeFileSync(path, contents(0, PAGE));
  assertEquals(fincoreEach(paths).filter((pages) => pages > 0).length < 100, true);
});
