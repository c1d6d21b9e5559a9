// The packed package, after the tools that users put their code through.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { executable, ROOT } from "../../scripts/setup.js";
import {
  assertCommandEvicts,
  assertEvicts,
  assertReadsUncached,
  withTarball,
} from "../support/consumer.ts";
import { coldFile, fincore, MiB, warmFile } from "../support/files.ts";
import { exec, output, RUN } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

const tool = (name) => join(ROOT, "node_modules/.bin", name);

/** Each turns the `code` of a `file` into other code. They run on Node, as they do for most users. */
const TOOLS = {
  "esbuild for ES2017": `require("esbuild").transformSync(code, { target: "es2017" }).code`,
  "SWC's defaults": `require("@swc/core").transformSync(code).code`,
  "Istanbul":
    `require("istanbul-lib-instrument").createInstrumenter({ esModules: true }).instrumentSync(code, file)`,
};

for (const [name, transform] of Object.entries(TOOLS)) {
  test(`the package works after ${name}`, async () => {
    using directory = withTarball();
    const installed = directory.at("node_modules/@pagecache/fadvise");
    const rewrite = `for (const file of fs.globSync("${installed}/dist/**/*.js")) {
      const code = fs.readFileSync(file, "utf8");
      fs.writeFileSync(file, ${transform});
    }`;
    output([executable("node"), "-e", rewrite], { cwd: ROOT });
    // Bun would take the TypeScript source.
    const main = fs.readFileSync(directory.at("main.ts"), "utf8");
    directory.write("main.ts", main.replaceAll("@pagecache/fadvise", `${installed}/dist/mod.js`));
    await assertEvicts([...RUN, "main.ts"], { cwd: directory.path });
    await assertCommandEvicts([...RUN, `${installed}/dist/src/cli/main.js`]);
  });
}

on("node")(
  "publint and attw are content, types resolve both ways, and package.json is exported",
  () => {
    using directory = withTarball();
    const cwd = directory.path;
    output([tool("publint"), "--strict", "package.tgz"], { cwd });
    // The command is a program with no exports, and so has no types.
    output([tool("attw"), "--profile=node16", "package.tgz", "--exclude-entrypoints", "cli"], {
      cwd,
    });
    for (const [module, moduleResolution] of [["node16", "node16"], ["esnext", "bundler"]]) {
      const compilerOptions = {
        module,
        moduleResolution,
        strict: true,
        noEmit: true,
        target: "es2022",
        types: [],
      };
      directory.write("tsconfig.json", JSON.stringify({ compilerOptions, files: ["main.ts"] }));
      output(["tsc"], { cwd });
    }
    output([...RUN, "-e", 'require("@pagecache/fadvise/package.json").version.length'], { cwd });
  },
);

on("node")("a .cts file type-checks with module: node16, and runs", async () => {
  using directory = withTarball();
  const cwd = directory.path;
  directory.write(
    "main.cts",
    `import { type CacheChange, evictSync } from "@pagecache/fadvise";
    import { readFileSync } from "@pagecache/fadvise/fs";
    import { readFile } from "@pagecache/fadvise/fs/promises";
    const path = process.argv[2]!;
    const { pages }: CacheChange = evictSync(path);
    readFile(path).then((data) => console.log(\`\${pages && 2 * data.length + readFileSync(path).length}\`));`,
  );
  const compilerOptions = {
    module: "node16",
    strict: true,
    target: "es2022",
    typeRoots: [join(ROOT, "node_modules/@types")],
    types: ["node"],
  };
  directory.write("tsconfig.json", JSON.stringify({ compilerOptions, files: ["main.cts"] }));
  output(["tsc"], { cwd });
  await assertReadsUncached([...RUN, "main.cjs"], { cwd });
});

const JEST_TESTS = `const fs = require("node:fs");
  const { pathToFileURL } = require("node:url");
  const { pipeline } = require("node:stream/promises");
  const lib = require("@pagecache/fadvise");
  const ours = { ...require("@pagecache/fadvise/fs"), ...require("@pagecache/fadvise/fs/promises") };
  const { size } = fs.statSync("data.bin");

  describe.each(["useRealTimers", "useFakeTimers"])("after %s", (name) => {
    beforeEach(() => { jest[name](); });
    test("the cache is measured, loaded and dropped", async () => {
      expect(await lib.prefetch(pathToFileURL("data.bin"), { rate: 20 * size })).toMatchObject({ before: 0 });
      expect((await lib.cacheTree("status", Buffer.from("data.bin"))).cached).toBeGreaterThan(0);
      expect((await lib.evict("data.bin")).after).toBe(0);
      await expect(lib.evict("missing")).rejects.toBeInstanceOf(lib.FadviseError);
    });
    test("streams and whole files have their bytes", async () => {
      await pipeline(ours.createReadStream("data.bin"), ours.createWriteStream("a", { atomic: true }));
      await lib.readUncached("a").pipeTo(lib.writeUncached("b"));
      await lib.copyUncached("b", "c");
      await ours.writeFile(name, await ours.readFile("c"));
      await ours.writeFile("small", "text");
      expect(await ours.readFile("small", "utf8")).toBe("text");
      expect(ours.readFileSync(name).length).toBe(size);
      await expect(ours.readFile("missing")).rejects.toMatchObject({ code: "ENOENT" });
    });
    test("the patch and the guard follow a read", async () => {
      const patch = lib.patchFs();
      await fs.createReadStream("data.bin").toArray();
      patch.restore();
      expect((await lib.residency("data.bin")).cached).toBe(0);
      const guard = await lib.guardCache("data.bin");
      fs.readFileSync("data.bin");
      expect((await guard.release()).droppedPages).toBeGreaterThan(0);
    });
  });`;

on("node")("the package works under Jest's defaults, with real and fake timers", () => {
  using directory = withTarball();
  using file = coldFile(12 * MiB, directory.path);
  file.directory.write("package.json", "{}");
  file.directory.write("cache.test.js", JEST_TESTS);
  const jest = [tool("jest"), `--cacheDirectory=${directory.at("jest")}`, "--testTimeout=60000"];
  const { status, stderr } = exec([...RUN, ...jest], { cwd: file.directory.path });
  assert(status === 0 && stderr.includes("6 passed, 6 total"), stderr);
  for (
    const path of [
      file.path,
      ...["useRealTimers", "useFakeTimers"].map((name) => file.directory.at(name)),
    ]
  ) {
    assertEquals(fincore(path), 0, path);
  }
  output(["cmp", file.path, file.directory.at("useFakeTimers")]);
});

const BUNDLERS = {
  esbuild: [tool("esbuild"), "--bundle", "--platform=node", "--format=esm"],
  "bun build": ["bun", "build", "--target=bun"],
};

for (const [name, bundler] of Object.entries(BUNDLERS)) {
  on("node")(`a bundle by ${name} that uses only fadviseSync is under 40 KB, and works`, () => {
    using directory = withTarball();
    using file = warmFile(MiB);
    directory.write(
      "bare.js",
      `import { fadviseSync } from "@pagecache/fadvise";
      fadviseSync(process.argv[2], "dontneed");`,
    );
    const flags = ["--minify", "--outfile=out.js", "bare.js"];
    const { status, stderr } = exec([...bundler, ...flags], { cwd: directory.path });
    assert(status === 0 && !/warning/i.test(stderr), stderr);
    const { size } = fs.statSync(directory.at("out.js"));
    assert(size < 40_000, `${size} bytes`);
    output([...RUN, directory.at("out.js"), file.path]);
    assertEquals(fincore(file.path), 0);
  });
}
