// A name is resolved once.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { copyUncached, writeUncached } from "../../mod.ts";
import {
  coldFile,
  fincore,
  handlesOf,
  MiB,
  PAGE,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { evaluate } from "../support/processes.ts";
import { test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");

function twoDirectories() {
  const directory = tempDirectory();
  for (const side of ["a", "b"]) {
    for (const name of ["from", "atomic", "copy", "plain"]) {
      directory.write(`${side}/${name}`, side);
    }
  }
  directory.write("a/from", "from a");
  return directory;
}

for (const [where, platform] of [["", undefined], [" without libc", "darwin"]]) {
  test(`a stream or a copy${where} stays where it was when it was called`, () => {
    using directory = twoDirectories();
    const read = evaluate(
      `const stream = lib.readUncached("from");
      const writers = [lib.writeUncached("atomic", { atomic: true, sync: true }), lib.writeUncached("plain")];
      const copying = lib.copyUncached("from", "copy");
      process.chdir("../b");
      for (const writer of writers) await new Blob(["new"]).stream().pipeTo(writer);
      await copying;
      return await new Response(stream).text();`,
      { cwd: directory.at("a"), platform },
    );
    const texts = (side) =>
      ["atomic", "plain", "copy"].map((name) => text(directory.at(side, name)));
    assertEquals([read, texts("a"), texts("b")], ["from a", ["new", "new", "from a"], [
      "b",
      "b",
      "b",
    ]]);
  });
}

test("walks, snapshots and jobs stay there too, even if that directory is renamed", () => {
  using directory = twoDirectories();
  const results = evaluate(
    `await lib.saveSnapshot("from", "old.snapshot");
    async function* late() { await new Promise((done) => setTimeout(done, 50)); yield "from"; }
    const paths = [];
    const work = Promise.all([
      lib.residency("from").then(({ size }) => size),
      lib.cacheTree("prefetch", late(), { onFile: ({ path }) => paths.push(path) }).then(({ size }) => size),
      lib.saveSnapshot(late(), "new.snapshot").then(({ size }) => size),
      lib.restoreSnapshot("old.snapshot").then(({ size }) => size),
    ]);
    process.chdir("../b");
    fs.renameSync("../a", "../moved");
    return [await work, paths];`,
    { cwd: directory.at("a") },
  );
  assertEquals(results, [[6, 6, 6, 6], ["from"]]);
  assertEquals(text(directory.at("moved/new.snapshot")).split("\n")[1], 'file 6 "from"');
});

test("a file is replaced where its link led when the work began", async () => {
  using directory = twoDirectories();
  using source = coldFile(20 * MiB);
  function pointAt(side) {
    fs.rmSync(directory.at("current"), { force: true });
    fs.symlinkSync(side, directory.at("current"));
  }
  pointAt("a");
  const writer = writeUncached(directory.at("current/atomic"), { atomic: true }).getWriter();
  await writer.write("new");
  await copyUncached(source.path, directory.at("current/copy"), { onProgress: () => pointAt("b") });
  await writer.close();
  const sizes = (side) =>
    ["atomic", "copy"].map((name) => fs.statSync(directory.at(side, name)).size);
  assertEquals([sizes("a"), sizes("b"), handlesOf(directory.path)], [[3, 20 * MiB], [1, 1], 0]);
});

test("an absolute path works once the working directory has been deleted", () => {
  using file = warmFile(MiB);
  fs.mkdirSync(file.directory.at("gone"));
  const results = evaluate(
    `fs.rmdirSync("../gone");
    const [{ pages }, { code }] = [await lib.evict("${file.path}"), await failure(() => lib.evict("x"))];
    return [pages, code, await lib.copyUncached("${file.path}", "${file.path}.copy")];`,
    { cwd: file.directory.at("gone") },
  );
  assertEquals([results, fincore(file.path)], [[MiB / PAGE, "ENOENT", MiB], 0]);
});
