// Every TypeScript example in the README, the docs and the doc comments is run.
import { createHash } from "node:crypto";
import fs from "node:fs";
import { gunzipSync } from "node:zlib";
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { executable, ROOT } from "../../scripts/setup.js";
import {
  assertCached,
  assertContents,
  coldFile,
  contents,
  fincore,
  makeCold,
  MiB,
  PAGE,
  tempFolder,
} from "../support/files.ts";
import { output, RUN, start, until, urlOf } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

const SIZE = 48 * MiB;
const HOT = [8 * MiB, 16 * MiB];

const under = (folder) =>
  fs.readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name));

const EXAMPLES = ["README.md", "mod.ts", ...under("docs"), ...under("src")]
  .filter((file) => /\.(md|ts)$/.test(file))
  .flatMap((file) => {
    const text = fs.readFileSync(join(ROOT, file), "utf8").replace(/^ \* ?/gm, "");
    return [...text.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code], i) => ({
      name: `${file}, example ${i + 1}`,
      code: code.replace("@pagecache/fadvise", urlOf("mod.ts")).replace("port: 8000", "port: 0"),
      runtime: code.match(/\b(Deno|Bun)\./)?.[1].toLowerCase(),
    }));
  });

/** What must hold after an example that has these words in it. */
const EFFECTS = {
  createHash(file, printed) {
    assertStringIncludes(printed, createHash("sha256").update(contents(0, SIZE)).digest("hex"));
    assertCached(file, HOT);
  },
  async CompressionStream(file) {
    const [copy, packed] = ["data.bak", "data.bin.gz"].map((name) => file.folder.at(name));
    assertEquals([fincore(copy), fincore(packed)], [0, 0]);
    assertCached(file, HOT);
    await assertContents([fs.readFileSync(copy)], 0, SIZE);
    await assertContents([gunzipSync(fs.readFileSync(packed))], 0, SIZE);
  },
  DatabaseSync: (file) => assertEquals(fincore(file.folder.at("app.db")), MiB / PAGE),
  'fadvise("data.bin", "dontneed")': (file) => assertEquals(fincore(file.path), 0),
};

function makeDatabase(path) {
  const create = `new (require("node:sqlite").DatabaseSync)("${path}").exec("CREATE TABLE t (a)")`;
  output([executable("node"), "-e", create]);
  fs.truncateSync(path, MiB);
  makeCold(path);
}

async function checkServer(file, command, options) {
  await using server = start(command, options);
  let printed = "";
  for (const name of ["stdout", "stderr"]) server.child[name].on("data", (text) => printed += text);
  const url = () => printed.match(/http:\/\/127\.0\.0\.1:\d+\//)?.[0];
  await until(url);
  const isTidy = () => fincore(file.path) <= (HOT[1] - HOT[0]) / PAGE;
  await assertContents((await fetch(url())).body, 0, SIZE);
  await until(isTidy);

  const leaving = new AbortController();
  await (await fetch(url(), { signal: leaving.signal })).body.getReader().read();
  leaving.abort();
  await until(isTidy);
  assertCached(file, HOT);
}

for (const { name, code, runtime } of EXAMPLES) {
  (runtime ? on(runtime) : test)(name, async () => {
    using file = coldFile(SIZE);
    if (code.includes("app.db")) makeDatabase(file.folder.at("app.db"));
    const command = [...RUN, file.folder.write("example.mts", code)];
    const options = { cwd: file.folder.path };
    file.warm(...HOT);
    if (code.includes(".serve(")) return await checkServer(file, command, options);
    const printed = output(command, options);
    for (const words in EFFECTS) if (code.includes(words)) await EFFECTS[words](file, printed);
  });
}

on("deno")("the examples type-check, and each effect above belongs to one", () => {
  using folder = tempFolder();
  const files = EXAMPLES.filter(({ runtime }) => runtime !== "bun")
    .map(({ code }, i) => folder.write(`${i}.ts`, code));
  output(["deno", "check", "--config", join(ROOT, "deno.json"), ...files]);
  for (const words in EFFECTS) assert(EXAMPLES.some(({ code }) => code.includes(words)), words);
});

on("node")("the demo shows a file going cold, partly warm and cold on each runtime", () => {
  const printed = output([executable("oldNode"), join(ROOT, "scripts/demo.js")]);
  const shares = printed.match(/[\d.]+%(?=.*data\.bin)/g);
  const readme = fs.readFileSync(join(ROOT, "README.md"), "utf8");
  assertStringIncludes(printed, readme.match(/```console\n([^`]*)/)[1]);
  assertEquals(shares, Array(3).fill(["0%", "37.5%", "0%"]).flat());
});
