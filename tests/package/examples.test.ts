// Every TypeScript example in the README, the docs and the doc comments is run.
import { createHash } from "node:crypto";
import fs from "node:fs";
import { gunzipSync } from "node:zlib";
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { join } from "@std/path";
import { executable, ROOT } from "../../scripts/setup.js";
import { assertBelow } from "../support/bounds.ts";
import { PAGECACHE, quoted } from "../support/command.ts";
import { EXAMPLES, exampleWith, installPackages, recipesIn } from "../support/examples.ts";
import {
  assertCached,
  assertContents,
  coldFile,
  contents,
  fincore,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { exec, giveAway, output, RUN, UNPRIVILEGED } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

const SIZE = 48 * MiB;
const HOT = [8 * MiB, 16 * MiB];

/** What must hold after an example that has these words in it. */
const EFFECTS = {
  createHash(file, printed) {
    assertStringIncludes(printed, createHash("sha256").update(contents(0, SIZE)).digest("hex"));
    // The README's example goes on to ask for the first page.
    file.warm(0, PAGE);
    assertCached(file, [0, PAGE], HOT);
  },
  async CompressionStream(file) {
    const [copy, packed] = ["data.bak", "data.bin.gz"].map((name) => file.directory.at(name));
    assertEquals([fincore(copy), fincore(packed)], [0, 0]);
    assertCached(file, HOT);
    await assertContents([fs.readFileSync(copy)], 0, SIZE);
    await assertContents([gunzipSync(fs.readFileSync(packed))], 0, SIZE);
  },
  "patchFs({"(file) {
    assertEquals(fincore(file.directory.at("data.bak")), 0);
    assertCached(file, HOT);
  },
  restoreSnapshot: (file) => assertCached(file, HOT),
  'prefetch("app.db")': (file) => assertEquals(fincore(file.directory.at("app.db")), MiB / PAGE),
  "backup.db"({ directory }) {
    assertEquals(fincore(directory.at("backup.db")), 0);
    assertBelow(0, fs.statSync(directory.at("backup.db")).size);
  },
  async ZipFile(file) {
    const path = file.directory.at("data.zip");
    assertEquals(fincore(path), 0);
    assertCached(file, HOT);
    // The file is stored as it is, after the header of its entry.
    const zip = fs.readFileSync(path);
    const start = 30 + zip.readUInt16LE(26) + zip.readUInt16LE(28);
    await assertContents([zip.subarray(start, start + SIZE)], 0, SIZE);
  },
  "tar.create"(file) {
    const path = file.directory.at("data.tar");
    assertEquals(fincore(path), 0);
    assertCached(file, HOT);
    sh("sh", "-c", 'tar xOf "$1" | cmp - "$2"', "sh", path, file.path);
  },
  'fadvise(table, "random")': (file) => assertCached(file, HOT),
  'fadvise("data.bin", "dontneed")': (file) => assertEquals(fincore(file.path), 0),
};

function makeDatabase(path) {
  const create = `new (require("node:sqlite").DatabaseSync)("${path}").exec("CREATE TABLE t (a)")`;
  output([executable("node"), "-e", create]);
  fs.truncateSync(path, MiB);
  makeCold(path);
}

for (const { name, code, runtime } of EXAMPLES) {
  if (code.includes("server.ts")) continue; // The servers have tests of their own.
  (runtime ? on(runtime) : test)(name, async () => {
    using file = coldFile(SIZE);
    if (code.includes("app.db")) makeDatabase(file.directory.at("app.db"));
    installPackages(file.directory);
    const command = [...RUN, file.directory.write("example.mts", code)];
    const options = { cwd: file.directory.path };
    file.warm(...HOT);
    const printed = output(command, options);
    for (const words in EFFECTS) if (code.includes(words)) await EFFECTS[words](file, printed);
  });
}

test("the gzip recipe leaves the last backup whole when its source is missing", () => {
  using directory = tempDirectory();
  const last = directory.write("data.bin.gz", "last");
  const code = exampleWith("CompressionStream").replace(/^await copyUncached.*/m, "");
  const { status, stderr } = exec([...RUN, directory.write("main.mts", code)], {
    cwd: directory.path,
  });
  assertStringIncludes(stderr, "ENOENT");
  assertEquals([status, fs.readFileSync(last, "utf8")], [1, "last"]);
  assertEquals(fs.readdirSync(directory.path).sort(), ["data.bin.gz", "main.mts"]);
});

test("the zip recipe leaves the old archive whole when its source is missing", () => {
  using directory = tempDirectory();
  installPackages(directory);
  const last = directory.write("data.zip", "last");
  const main = directory.write("main.mts", exampleWith("ZipFile"));
  const { status, stderr } = exec([...RUN, main], { cwd: directory.path });
  assertStringIncludes(stderr, "ENOENT");
  assertEquals([status, fs.readFileSync(last, "utf8")], [1, "last"]);
});

test(
  "the shell recipes work, and leave the cache as it was",
  ["hyperfine", "jq", "vmtouch"],
  () => {
    const recipes = recipesIn("sh");
    assertEquals(recipes.length, 6);
    for (const recipe of recipes) {
      using file = coldFile(SIZE);
      file.warm(...HOT);
      const command = file.directory.write(
        "bin/pagecache",
        `#!/bin/sh\nexec ${quoted(PAGECACHE)} "$@"`,
      );
      fs.chmodSync(command, 0o755);
      const script = `PATH=${file.directory.at("bin")}:$PATH\n${recipe}`;
      output(["sh", "-ec", script], { cwd: file.directory.path });
      assertCached(file, HOT);
      if (!recipe.includes("pagecache.prom")) continue;
      assertEquals(
        fs.readFileSync(file.directory.at("pagecache.prom"), "utf8"),
        `pagecache_cached_bytes{set="db"} ${
          HOT[1] - HOT[0]
        }\npagecache_size_bytes{set="db"} ${SIZE}\npagecache_unknown_files{set="db"} 0\n`,
      );
    }
  },
);

test(
  "in the Prometheus recipe, files whose cache is hidden do not pass for cold",
  ["root", "jq"],
  () => {
    using file = coldFile(MiB);
    giveAway(file.path);
    const recipe = recipesIn("sh").find((text) => text.includes("pagecache.prom"));
    const script = `pagecache() { ${quoted([...UNPRIVILEGED, ...PAGECACHE])} "$@"; }\n${recipe}`;
    output(["sh", "-ec", script], { cwd: file.directory.path });
    const values = fs.readFileSync(file.directory.at("pagecache.prom"), "utf8").match(/\d+$/gm);
    assertEquals(values, ["0", "0", "1"]);
  },
);

on("bun")("systemd finds no fault with the units", ["systemd-analyze"], () => {
  using directory = tempDirectory();
  const command = directory.write("pagecache", "");
  fs.chmodSync(command, 0o755);
  const source = join(ROOT, "packaging/systemd");
  const units = fs.readdirSync(source).map((name) => {
    const unit = fs.readFileSync(join(source, name), "utf8");
    directory.write(name, unit.replaceAll("/usr/bin/pagecache", command));
    return directory.at(name.replace("@", "@srv-db"));
  });
  const { status, stdout, stderr } = exec(["systemd-analyze", "verify", "--man=no", ...units]);
  assertEquals([units.length, status, stdout + stderr], [4, 0, ""]);
});

on("deno")("the examples type-check, and each effect above belongs to one", () => {
  using directory = tempDirectory();
  installPackages(directory);
  const files = EXAMPLES.filter(({ runtime }) => runtime !== "bun")
    .map(({ code }, i) => directory.write(`${i}.ts`, code));
  output(["deno", "check", "--config", join(ROOT, "deno.json"), ...files]);
  for (const words in EFFECTS) assert(EXAMPLES.some(({ code }) => code.includes(words)), words);
});

on("node")("the demo shows a hot set saved, lost and restored on each runtime", () => {
  const printed = output([executable("oldNode"), join(ROOT, "scripts/demo.js")]);
  const shares = printed.match(/[\d.]+%(?=.*data\.bin)/g);
  const toPages = (share) => Math.round(parseFloat(share) / 100 * 64 * MiB / PAGE);
  assertPages(shares.map(toPages), Array(3).fill([0, 37.5, 0, 100, 37.5]).flat().map(toPages));
  const readme = fs.readFileSync(join(ROOT, "README.md"), "utf8");
  assertStringIncludes(printed, readme.match(/```console\n([^`]*)/)[1]);
});
