// What people pass because node:fs takes it, and the options that they reach for.
import fs from "node:fs";
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import * as lib from "../../mod.ts";
import {
  fincore,
  isWritingIn,
  MiB,
  opened,
  PAGE,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");

async function write(path, options, ...chunks) {
  const writer = lib.writeUncached(path, options).getWriter();
  for (const chunk of chunks) await writer.write(chunk);
  await writer.close();
}

test("an option of node:fs that would change the result is refused, and names ours", async () => {
  using file = warmFile(MiB);
  const old = file.directory.write("old", "old");
  using handle = opened(file.path);
  lib.fadviseSync(handle.fd, "normal"); // From now on it takes its short way.
  const cases = [
    [(options) => lib.writeUncached(old, options), "append", { flags: "a" }, { flags: "wx" }, {
      flag: "a",
    }],
    [(options) => lib.writeUncached(old, options), "append", { flags: "r+" }, { start: 2 }, {
      createNew: true,
    }],
    [(options) => lib.writeUncached(old, options), "append", { atomic: true, append: true }, {
      truncate: false,
    }],
    [(options) => lib.readUncached(old, options), "offset", { start: 10, end: 19 }, {
      position: 3,
    }],
    [(options) => lib.readUncached(old, options), "length", { end: 19 }, { start: 0, end: 0 }],
    [(options) => lib.readUncached(old, options), "TextDecoderStream", { encoding: "utf8" }],
    [(options) => lib.copyUncached(file.path, old, options), "keep an old", { force: false }, {
      mode: 1,
    }],
    [(options) => lib.copyUncached(file.path, old, options), "append", { append: true }, {
      start: 1,
    }],
    [(options) => lib.copyUncached(file.path, old, options), "preserve", {
      preserveTimestamps: true,
    }],
    [(options) => lib.evict(file.path, options), "offset", { start: 10 }],
    [(options) => lib.cacheTree("evict", file.path, options), "length", { end: 10 }],
    [(options) => lib.fadviseSync(handle.fd, "dontneed", options), "offset", { start: 10 }],
  ];
  for (const [call, word, ...all] of cases) {
    for (const options of all) {
      await assertRejects(() => Promise.resolve(options).then(call), TypeError, word);
    }
  }
  assertEquals(text(old), "old");
  assertPages(fincore(file.path), MiB / PAGE);
});

test("an option that changes nothing is harmless", async () => {
  using directory = tempDirectory();
  const path = directory.at("out");
  await write(path, { flags: "w", highWaterMark: 1, encoding: null, mine: true }, "a");
  await write(path, { flags: "a", append: true, encoding: "hex" }, "62");
  const options = { flags: "r", start: 0, end: Infinity, encoding: null, autoClose: true };
  assertEquals(await new Response(lib.readUncached(path, options)).text(), "ab");
});

test("strings are written as UTF-8, even when a character is cut in two", async () => {
  using directory = tempDirectory();
  const path = directory.at("out");
  await write(path, {}, "né ", "\ud83d", "\ude00", "", new Uint8Array([33]), "\ud83d");
  assertEquals(text(path), "né 😀!\ufffd");
});

test("an atomic write replaces the file only on a clean close", async () => {
  using directory = tempDirectory();
  const path = directory.write("out", "old");
  using handle = opened(path);
  assertThrows(() => lib.writeUncached(handle.fd, { atomic: true }), TypeError, "needs a path");
  for (const how of ["abort", "signal", "bad chunk", "close"]) {
    const stopper = new AbortController();
    const writer = lib.writeUncached(path, { atomic: true, signal: stopper.signal }).getWriter();
    await writer.write("new");
    await until(() => isWritingIn(directory.path));
    assertEquals(text(path), "old");
    if (how === "signal") stopper.abort();
    const ending = how === "abort"
      ? writer.abort()
      : how === "bad chunk"
      ? writer.write(7)
      : writer.close();
    await Promise.allSettled([ending, writer.closed]);
    assertEquals([text(path), fs.readdirSync(directory.path)], [how === "close" ? "new" : "old", [
      "out",
    ]]);
  }
});
